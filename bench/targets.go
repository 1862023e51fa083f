package main

import (
	"fmt"
	"strings"
)

// A target bounds one median, or the ratio of two. Each is named "workload/contender".
type target struct {
	what        string
	of, over    string
	least, most float64 // 0 for no bound; with neither, the figure is only shown
	p99         bool    // compare the 99th percentiles of single operations, not the medians
}

const (
	mebibyte = 1 << 20
	flat     = 1.2 // what "the same" allows, at ten times the rows
)

var targets = []target{
	{what: "Scan with View: time over sqlite3_step alone", of: "scan-1m/transom", over: "scan-1m/step", most: 1.5},
	{what: "Scan with View: time over sqlite3_step alone, file not mapped", of: "scan-1m/transom", over: "scan-1m/step-pread"},
	{what: "Scan with View: time over stepping and reading every value", of: "scan-1m/transom", over: "scan-1m/step-read"},
	{what: "Scan with View: times as fast as database/sql", of: "scan-1m/sql", over: "scan-1m/transom", least: 4},
	{what: "Scan with View: the same, against the least that is acceptable", of: "scan-1m/sql", over: "scan-1m/transom", least: 3},
	{what: "Scan with View: times as fast as pgx", of: "scan-1m/pgx", over: "scan-1m/transom", least: 2.5},
	{what: "Scan with View: times as fast as Arrow Flight", of: "scan-1m/flight", over: "scan-1m/transom", least: 6},
	{what: "Scan with View: times as fast as Android's policy", of: "scan-1m/android", over: "scan-1m/transom"},
	{what: "Scan with Text: times as fast as database/sql", of: "scan-1m/sql", over: "scan-1m/transom-text", least: 2},
	{what: "Scan from C: time over the Go client's", of: "scan-1m/transom-c", over: "scan-1m/transom", most: 1},
	{what: "One row by key: time over pgx's", of: "key/transom", over: "key/pgx", most: 0.5},
	{what: "One row by key: time over database/sql's", of: "key/transom", over: "key/sql", most: 1.3},
	{what: "One row by key from C: time over the Go client's", of: "key/transom-c", over: "key/transom", most: 1},
	{what: "First row of 10M: time over one row by key", of: "first/transom", over: "key/transom", most: 3},
	{what: "Bulk insert: time over database/sql's", of: "insert/transom", over: "insert/sql", most: 1},
	{what: "Commit to observer: time over LISTEN/NOTIFY's", of: "notify/transom", over: "notify/pgx", most: 1},
	{what: "64 client processes: throughput over pgx's", of: "clients/pgx-64", over: "clients/transom-64", least: 1.2},
	{what: "64 client processes: p99 over pgx's", of: "clients/transom-64", over: "clients/pgx-64", most: 1, p99: true},
	{what: "64 client processes: throughput over sharing the file", of: "clients/sql-64", over: "clients/transom-64"},
	{what: "64 client processes: throughput over that of 2", of: "clients/transom-2", over: "clients/transom-64", least: 1},
	{what: "64 client processes: the same for pgx", of: "clients/pgx-2", over: "clients/pgx-64"},
	{what: "64 client goroutines: throughput over that of 2", of: "clients/goroutines-2", over: "clients/goroutines-64", least: 1},
	{what: "64 goroutines writing: commits over one writer's", of: "writers/goroutines-1", over: "writers/goroutines-64", least: 5},
	{what: "16 processes writing: commits over sharing the file", of: "writers/sql-16", over: "writers/transom-16", least: 3},
	{what: "16 processes writing: commits over PostgreSQL's", of: "writers/pgx-16", over: "writers/transom-16", least: 1},
	{what: "8 processes, mixed: throughput over sharing the file", of: "mixed/sql-8", over: "mixed/transom-8", least: 0.8},
	{what: "8 processes, mixed: p99 of writes over sharing the file", of: "mixed/transom-8", over: "mixed/sql-8", most: 1, p99: true},
	{what: "Time per row: 1M rows over 100,000", of: "scan-1m/transom", over: "scan-100k/transom", least: 0.8, most: flat},
	{what: "Time per row: 10M rows over 1M", of: "scan-10m/transom", over: "scan-1m/transom", least: 0.8, most: flat},
	{what: "Provider's heap: 10M rows over 1M", of: "memory/provider-heap-10m", over: "memory/provider-heap-1m", most: flat},
	{what: "Client's heap: 10M rows over 1M", of: "memory/client-heap-10m", over: "memory/client-heap-1m", most: flat},
	{what: "Windows: 10M rows over 1M", of: "memory/windows-10m", over: "memory/windows-1m", most: flat},
	{what: "Windows of a cursor over 10M rows", of: "memory/windows-10m", most: 8 * mebibyte},
	{what: "Reading a cell with Int64", of: "cell/int64", most: 5},
	{what: "Reading a cell with View", of: "cell/view", most: 5},
	{what: "Idle provider: CPU in a second", of: "idle/provider", most: 1e6},
	{what: "Idle client: CPU in a second", of: "idle/client", most: 1e6},
	{what: "One core: time over that with polling off", of: "one-core/transom", over: "one-core/transom-blocking", most: 1.05},
	{what: "Cold request to first row, through the broker", of: "cold/transom"},
}

// results are a run's, in order.
type results []result

func (rs results) find(name string) *figure {
	workload, contender, _ := strings.Cut(name, "/")
	for _, r := range rs {
		for _, f := range r.figures {
			if r.name == workload && f.name == contender {
				return f
			}
		}
	}
	return nil
}

// judge lists the targets whose figures were measured.
func (rs results) judge() grid {
	g := grid{{"Measure", "Result", "Target", "Met"}}
	for _, t := range targets {
		of, over := rs.find(t.of), rs.find(t.over)
		if of == nil || over == nil && t.over != "" {
			continue
		}
		value, format := t.measure(of), of.format
		if over != nil {
			value, format = value/t.measure(over), func(v float64) string { return fmt.Sprintf("%.2f", v) }
		}
		if call := rs.find("cell/cgo-call"); call != nil && strings.HasPrefix(t.of, "cell/") {
			t.most = max(t.most, median(call.samples)/10)
		}
		g = append(g, []string{t.what, format(value), t.bounds(format), t.verdict(value)})
	}
	return g
}

func (t target) measure(f *figure) float64 {
	if t.p99 {
		return f.p99()
	}
	return median(f.samples)
}

func (t target) bounds(format func(float64) string) string {
	switch {
	case t.least > 0 && t.most > 0:
		return format(t.least) + " to " + format(t.most)
	case t.least > 0:
		return "at least " + format(t.least)
	case t.most > 0:
		return "at most " + format(t.most)
	}
	return ""
}

func (t target) verdict(value float64) string {
	switch {
	case t.least == 0 && t.most == 0:
		return ""
	case value < t.least || t.most > 0 && value > t.most:
		return "NO"
	}
	return "yes"
}
