package main

import (
	"fmt"
	"slices"
)

// workloads is everything that can be measured, in the order of the report.
func workloads(d dataset) []workload {
	return slices.Concat(scans(d), lookups(d))
}

func reading(w workload, q query, contenders ...contender) workload {
	for _, c := range contenders {
		w.entries = append(w.entries, c.enter(q))
	}
	return w
}

func scans(d dataset) []workload {
	nimble := []contender{step, stepRead, stepPread, transomView, transomText, databaseSQL}
	all := nimble
	scanOf := func(name, what string, t table, contenders []contender) workload {
		w := workload{name: name, title: fmt.Sprintf("Scan %s %s", commas(t.Rows), what), ops: 1, per: "row", units: t.Rows}
		return reading(w, query{Table: t, Mode: scan}, contenders...)
	}
	large := scanOf("scan-10m", "articles", d.large, nimble)
	large.long = true
	return []workload{
		scanOf("scan-100k", "articles", d.small, all),
		scanOf("scan-1m", "articles", d.medium, all),
		large,
		scanOf("narrow", "rows of two integers", d.narrow, all),
		scanOf("blobs", "blobs of 64 KiB", d.blobs, all),
	}
}

func lookups(d dataset) []workload {
	all := []contender{stepRead, transomView, databaseSQL}
	spanOf := func(rows, ops int) workload {
		q := query{Table: d.medium, Mode: span, Span: min(rows, d.medium.Rows/2)}
		title := fmt.Sprintf("A range of keys, %s long", commas(q.Span))
		return reading(workload{name: fmt.Sprint("rows-", rows), title: title, ops: d.scaled(ops), per: "query"}, q, all...)
	}
	return []workload{
		reading(workload{name: "key", title: "One row by key", ops: d.scaled(1000), per: "query"},
			query{Table: d.medium, Mode: byKey}, all...),
		spanOf(1, 1000), spanOf(100, 200), spanOf(10_000, 10),
		reading(workload{name: "first", title: fmt.Sprintf("The first row of %s, then close", commas(d.large.Rows)), ops: d.scaled(200), per: "query"},
			query{Table: d.large, Mode: first}, stepRead, transomView, databaseSQL),
	}
}
