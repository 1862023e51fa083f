package main

import (
	"fmt"
	"slices"
)

// workloads is everything that can be measured, in the order of the report.
func workloads(d dataset) []workload {
	return slices.Concat(scans(d), lookups(d), []workload{bulkInsert(d)}, notices(d), []workload{
		manyClients(d), manyWriters(d), mixedLoad(d),
		oneCore(d), coldStart(d), idle(d), peakMemory(d), cells(d), windowCells(), filledRows(d), matrices(d),
	})
}

// A lineup is the contenders at a query.
type lineup []func(query) entry

func (contenders lineup) at(q query, w workload) workload {
	if q.Mode == byKey || q.Mode == span {
		w.lookup = &q
	}
	for _, enter := range contenders {
		w.entries = append(w.entries, enter(q))
	}
	return w
}

var rivals = lineup{postgresPgx.enter, arrowFlight.enter, androidPolicy.enter}

func scans(d dataset) []workload {
	nimble := lineup{step.enter, stepPread.enter, stepRead.enter, transomView.enter, transomText.enter, transomC, databaseSQL.enter}
	all := slices.Concat(nimble, rivals)
	scanOf := func(name, what string, t table, contenders lineup) workload {
		title := fmt.Sprintf("Scan %s %s", commas(t.Rows), what)
		return contenders.at(query{Table: t, Mode: scan}, workload{name: name, title: title, ops: 1, per: "row", units: t.Rows})
	}
	large := scanOf("scan-10m", "articles", d.large, nimble)
	large.long, large.note = true, "pgx, flight and android are left out, to keep the run short."
	return []workload{
		scanOf("scan-100k", "articles", d.small, all),
		scanOf("scan-1m", "articles", d.medium, all),
		large,
		scanOf("narrow", "rows of two integers", d.narrow, all),
		scanOf("blobs", "blobs of 64 KiB", d.blobs, all),
	}
}

func lookups(d dataset) []workload {
	nimble := lineup{stepRead.enter, transomView.enter, transomC, databaseSQL.enter}
	all := slices.Concat(nimble, rivals)
	spanOf := func(rows, ops int) workload {
		q := query{Table: d.medium, Mode: span, Span: min(rows, d.medium.Rows/2)}
		title := fmt.Sprintf("A range of keys, %s long", commas(q.Span))
		return all.at(q, workload{name: fmt.Sprint("rows-", rows), title: title, ops: d.scaled(ops), per: "query"})
	}
	return []workload{
		all.at(query{Table: d.medium, Mode: byKey}, workload{name: "key", title: "One row by key", ops: d.scaled(2000), per: "query"}),
		spanOf(1, 1000), spanOf(100, 200), spanOf(10_000, 10),
		nimble.at(query{Table: d.large, Mode: first}, workload{
			name: "first", title: fmt.Sprintf("Ask for %s rows, read the first and close", commas(d.large.Rows)), ops: d.scaled(200), per: "query",
		}),
	}
}
