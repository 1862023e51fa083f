package main

import "github.com/transom/transom/bench/internal/bare"

// mapFile has SQLite map as much of the file as it will. Transom's provider does
// without, since a mapped file that another program truncates kills its reader.
const mapFile = "PRAGMA mmap_size = 2147418112"

var (
	step      = floor("step", false, mapFile)
	stepRead  = floor("step-read", true, mapFile)
	stepPread = floor("step-pread", false)
)

func floor(name string, readValues bool, setup ...string) contender {
	return contender{name: name, serve: inProcess, dial: func(path string, q query) (*runner, error) {
		s, err := bare.Prepare(path, append(setup, q.sql(q.Table.Name))...)
		if err != nil {
			return nil, err
		}
		job := bare.Job{Keys: q.keys(), Span: q.Span, First: q.Mode == first}
		if readValues {
			job.Kinds = q.Table.Kinds
		}
		return &runner{close: s.Close, countsOnly: !readValues, pass: func(b batch) (t tally, err error) {
			job.From, job.To, job.Stride = b.From, b.To, b.Stride
			t.Rows, t.Sum, err = s.Run(job)
			return t, err
		}}, nil
	}}
}
