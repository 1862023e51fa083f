package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
)

// report measures the workloads, and prints each as it ends.
func (l *lab) report(ctx context.Context, chosen []workload, out io.Writer) error {
	start, load, before := time.Now(), loadAverage(), ticksNow()
	var all results
	for _, w := range chosen {
		r, err := l.measure(ctx, w)
		if err != nil {
			return fmt.Errorf("%s: %w", w.name, err)
		}
		all = append(all, r)
		if _, err := fmt.Fprintf(out, "%s: %s\n%s%s\n", r.name, r.caption(), r.grid().text(), r.remarks()); err != nil {
			return err
		}
	}
	took := time.Since(start).Round(time.Second)
	if _, err := fmt.Fprintf(out, "%s\nAll checksums agree. The run took %v.\n", all.judge().text(), took); err != nil || l.docs == "" {
		return err
	}
	return rewriteDocs(l.docs, l.describe(load, ticksNow().stolenSince(before), took), all)
}

func (r result) caption() string {
	if r.per == "" {
		return r.title
	}
	return r.title + ", per " + r.per
}

func (r result) remarks() (text string) {
	if r.note != "" {
		text = r.note + "\n"
	}
	if len(r.skipped) > 0 {
		text += "Skipped: " + strings.Join(r.skipped, "; ") + ".\n"
	}
	return text
}

func (r result) grid() grid {
	g := grid{{"Contender", "Median", "Spread", "Over transom", "CPU", "Allocations", "p99"}}
	if r.gauge != nil {
		g[0][0], g[0][1] = "Of", "Measured"
	}
	base := results{r}.find(r.name + "/transom")
	for _, f := range r.figures {
		mid := median(f.samples)
		row := []string{f.name, f.format(mid), "", "", "", "", ""}
		if len(f.samples) > 1 {
			row[2] = fmt.Sprintf("%.0f%%", 100*(slices.Max(f.samples)-slices.Min(f.samples))/mid)
		}
		if base != nil && len(r.figures) > 1 {
			row[3] = fmt.Sprintf("%.2f", mid/median(base.samples))
		}
		if len(f.cpu) > 0 {
			row[4] = nanoseconds(median(f.cpu))
		}
		if len(f.allocs) > 0 {
			row[5] = fmt.Sprintf("%.1f", median(f.allocs))
		}
		if len(f.latencies) > 0 {
			row[6] = nanoseconds(f.p99())
		}
		g = append(g, row)
	}
	return g.withoutEmptyColumns()
}

func (f *figure) format(v float64) string {
	if f.inBytes {
		return fmt.Sprintf("%.2f MiB", v/mebibyte)
	}
	return nanoseconds(v)
}

// nanoseconds gives three digits and a unit.
func nanoseconds(v float64) string {
	units := []string{"ns", "µs", "ms", "s"}
	for v >= 999.5 && len(units) > 1 {
		v, units = v/1000, units[1:]
	}
	return fmt.Sprintf("%.3g %s", v, units[0])
}

func commas(n int) string {
	if n < 1000 {
		return strconv.Itoa(n)
	}
	return fmt.Sprintf("%s,%03d", commas(n/1000), n%1000)
}

// A grid is a table to print. Its first row is the heading.
type grid [][]string

func (g grid) withoutEmptyColumns() grid {
	for col := len(g[0]) - 1; col > 0; col-- {
		if !slices.ContainsFunc(g[1:], func(row []string) bool { return row[col] != "" }) {
			for i := range g {
				g[i] = slices.Delete(g[i], col, col+1)
			}
		}
	}
	return g
}

func (g grid) text() string {
	var b strings.Builder
	w := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	for _, row := range g {
		_, _ = io.WriteString(w, "  "+strings.Join(row, "\t")+"\n") // a Builder does not fail
	}
	_ = w.Flush()
	return b.String()
}

func (g grid) markdown() string {
	var b strings.Builder
	for i, row := range g {
		b.WriteString("| " + strings.Join(row, " | ") + " |\n")
		if i == 0 {
			b.WriteString(strings.Repeat("|---", len(row)) + "|\n")
		}
	}
	return b.String()
}
