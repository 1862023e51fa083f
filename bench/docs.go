package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const chartFile = "performance.svg"

// sections gives the text that goes between each pair of markers.
func sections(machine string, all results) map[string]string {
	var each strings.Builder
	for _, r := range all {
		fmt.Fprintf(&each, "### %s\n\n%s.\n\n%s\n", r.name, r.caption(), r.grid().markdown())
		if remarks := r.remarks(); remarks != "" {
			each.WriteString(remarks + "\n")
		}
	}
	return map[string]string{"machine": machine, "targets": all.judge().markdown(), "losses": all.losses().markdown(), "workloads": each.String()}
}

// splice replaces what lies between "<!-- begin NAME -->" and "<!-- end NAME -->".
func splice(page string, sections map[string]string) (string, error) {
	for name, text := range sections {
		begin, end := "<!-- begin "+name+" -->", "<!-- end "+name+" -->"
		before, rest, _ := strings.Cut(page, begin)
		_, after, found := strings.Cut(rest, end)
		if !found {
			return "", fmt.Errorf("the page lacks %s followed by %s", begin, end)
		}
		page = before + begin + "\n\n" + strings.TrimSpace(text) + "\n\n" + end + after
	}
	return page, nil
}

func spliceFile(path string, sections map[string]string) (string, error) {
	page, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	return splice(string(page), sections)
}

// checkDocs finds fault with the page before the run, and not minutes later.
func checkDocs(path string) error {
	_, err := spliceFile(path, sections("", nil))
	return err
}

func rewriteDocs(path, machine string, all results) error {
	page, err := spliceFile(path, sections(machine, all))
	if err != nil {
		return err
	}
	if err := os.WriteFile(filepath.Join(filepath.Dir(path), chartFile), []byte(chart(all)), 0o644); err != nil {
		return err
	}
	return os.WriteFile(path, []byte(page), 0o644)
}

// losses lists each time that a rival beat Transom. The floors are no rivals,
// and pgx-64 is compared with transom-64.
func (rs results) losses() grid {
	g := grid{{"Workload", "Faster", "Its time", "Transom's", "Ratio"}}
	for _, r := range rs {
		for _, f := range r.figures {
			rival, _, _ := strings.Cut(f.name, "-")
			ours := rs.find(r.name + "/" + transomView.name + strings.TrimPrefix(f.name, rival))
			if ours == nil || !slices.Contains([]string{databaseSQL.name, postgresPgx.name, arrowFlight.name, androidPolicy.name}, rival) {
				continue
			}
			if its, our := median(f.samples), median(ours.samples); its < our {
				g = append(g, []string{r.caption(), f.name, f.format(its), f.format(our), fmt.Sprintf("%.2f", our/its)})
			}
		}
	}
	return g
}
