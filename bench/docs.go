package main

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/mattn/go-sqlite3"
	"golang.org/x/sys/unix"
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

func loadAverage() float64 {
	var info unix.Sysinfo_t
	_ = unix.Sysinfo(&info) // fails only for a bad pointer
	return float64(info.Loads[0]) / (1 << unix.SI_LOAD_SHIFT)
}

// describe says what the run was made on, and how.
func (l *lab) describe(load float64, took time.Duration) string {
	var system unix.Utsname
	var info unix.Sysinfo_t
	_, _ = unix.Uname(&system), unix.Sysinfo(&info) // they fail only for a bad pointer
	processor, err := procField("/proc/cpuinfo", "model name")
	if err != nil {
		processor = runtime.GOARCH
	}
	kernel, _, _ := strings.Cut(unix.ByteSliceToString(system.Release[:]), "-")
	sqliteVersion, _, _ := sqlite3.Version()
	rounds := fmt.Sprintf("%d, or %d where a pass takes seconds", usualRounds, fewRounds)
	if l.rounds > 0 {
		rounds = fmt.Sprint(l.rounds)
	}
	if l.quick {
		rounds += ", with -quick: these figures mean nothing"
	}
	return grid{
		{"Of this run", ""},
		{"Machine", fmt.Sprintf("%s, %d cores, %.0f GiB, Linux %s", processor, runtime.NumCPU(), float64(info.Totalram)*float64(info.Unit)/(1<<30), kernel)},
		{"Software", strings.Join(slices.Concat([]string{runtime.Version(), "SQLite " + sqliteVersion}, l.versions, moduleVersions()), ", ")},
		{"Rounds", rounds},
		{"Load average before it", fmt.Sprintf("%.2f", load)},
		{"Length", took.String()},
	}.markdown()
}

func moduleVersions() (versions []string) {
	names := map[string]string{
		"github.com/mattn/go-sqlite3": "mattn/go-sqlite3", "github.com/jackc/pgx/v5": "pgx",
		"github.com/apache/arrow-go/v18": "arrow-go", "google.golang.org/grpc": "grpc-go",
	}
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, m := range info.Deps {
			if name := names[m.Path]; name != "" {
				versions = append(versions, name+" "+m.Version)
			}
		}
	}
	return versions
}
