package main

import (
	"errors"
	"os"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestMain(m *testing.M) {
	playRole()
	os.Exit(m.Run())
}

// Benchmark has one result for each workload and contender, named so that
// "benchstat -col /contender -row /workload" lays them side by side. An op is a
// pass; the metrics ending in /row, /query and so on match the command's figures.
// With -short it uses the little data of -quick.
func Benchmark(b *testing.B) {
	l, err := newLab(options{cache: defaultCache(), quick: testing.Short()})
	require.NoError(b, err)
	b.Cleanup(func() { require.NoError(b, l.close()) })
	for _, w := range workloads(newDataset(testing.Short())) {
		ref := referee{}
		for _, e := range w.entries {
			if w.apart {
				ref = referee{}
			}
			b.Run("workload="+w.name+"/contender="+e.name, func(b *testing.B) { benchmarkEntry(b, l, w, e, ref) })
		}
	}
}

func benchmarkEntry(b *testing.B, l *lab, w workload, e entry, ref referee) {
	opened, err := e.open(l)
	if why, ok := errors.AsType[unavailable](err); ok {
		b.Skip(why)
	}
	require.NoError(b, err)
	defer func() { require.NoError(b, opened.release()) }()
	r := racer{entry: e, runner: opened, referee: ref}
	if !w.long {
		_, err = r.checkedPass(batch{0, w.ops, everyByte})
		require.NoError(b, err)
	}
	b.Loop() // repeat makes its first pass without asking
	total, _, err := l.repeat(r, w, b.Loop)
	require.NoError(b, err)
	wall, cpu := float64(total.wall), float64(total.cpu)
	units := float64(b.N * w.unitsPerPass())
	b.ReportMetric(wall/float64(b.N), "ns/op") // without what is done between passes
	b.ReportMetric(wall/units, "ns/"+w.per)
	b.ReportMetric(cpu/units, "cpu-ns/"+w.per)
}
