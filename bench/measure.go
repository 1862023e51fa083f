package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"time"
)

// A workload is one piece of work, and those who compete at it.
type workload struct {
	name, title string
	ops         int    // in one pass
	per         string // what a figure is the time of
	units       int    // how many of those are in one operation, if not 1
	long        bool   // a pass takes seconds: fewer rounds, and no pass over every byte
	apart       bool   // the entries do different work, so each need only agree with itself
	lookup      *query // if set, timed passes go on to new keys, and are checked against the file
	entries     []entry
	note        string // for the reader: who is left out, or what a figure means

	// gauge, if set, measures something other than time, in place of entries.
	gauge func(*lab) ([]*figure, error)
}

func (w workload) contenders() (names []string) {
	for _, e := range w.entries {
		names = append(names, e.name)
	}
	return names
}

func (w workload) unitsPerPass() int { return w.ops * max(w.units, 1) }

// An entry is a contender in a workload.
type entry struct {
	name string
	open func(*lab) (*runner, error)
	slow bool // it sits out all but the first few rounds
}

// A runner is an entry that is connected and ready.
type runner struct {
	pass  func(batch) (tally, error)
	close func() error // optional

	// settle, if set, runs untimed after each pass, and may correct its outcome.
	settle func(*outcome) error

	pids       []int // the other processes that do its work; a Transom provider comes first
	elsewhere  bool  // the client is one of them
	countsOnly bool  // it reads no values, so has no checksum
}

// An outcome is what one pass read and cost.
type outcome struct {
	tally
	wall, cpu time.Duration
	latencies []time.Duration
}

// A contender is a way to run a query.
type contender struct {
	name  string
	slow  bool // at scans
	serve func(*lab, table) (endpoint, error)
	dial  func(address string, q query) (*runner, error)
}

func (c contender) enter(q query) entry {
	return entry{name: c.name, slow: c.slow && q.Mode == scan, open: func(l *lab) (*runner, error) {
		e, err := c.serve(l, q.Table)
		if err != nil {
			return nil, err
		}
		r, err := c.dial(e.address, q)
		if err == nil && e.pid != 0 {
			r.pids = append(r.pids, e.pid)
		}
		return r, err
	}}
}

func (r *runner) release() error {
	if r.close == nil {
		return nil
	}
	return r.close()
}

func (r *runner) timedPass(b batch) (o outcome, err error) {
	pids := append([]int{0}, r.pids...)
	before, err := cpuTime(pids...)
	if err != nil {
		return o, err
	}
	start := time.Now()
	if o.tally, err = r.pass(b); err != nil {
		return o, err
	}
	o.wall = time.Since(start)
	after, err := cpuTime(pids...)
	o.cpu = after - before
	if err == nil && r.settle != nil {
		err = r.settle(&o)
	}
	return o, err
}

// A figure is what was measured of one contender: a sample for each round.
type figure struct {
	name         string
	inBytes      bool      // or else nanoseconds
	samples, cpu []float64 // for each unit of the workload
	allocs       []float64 // likewise, if the client is in this process
	latencies    []time.Duration
}

// p99 is of all rounds together. There must be latencies.
func (f *figure) p99() float64 {
	slices.Sort(f.latencies)
	return float64(f.latencies[len(f.latencies)*99/100])
}

func median(samples []float64) float64 {
	s := slices.Sorted(slices.Values(samples))
	return (s[len(s)/2] + s[(len(s)-1)/2]) / 2
}

// A result is a workload's figures.
type result struct {
	workload
	figures []*figure
	skipped []string
}

// A referee checks that every pass of a workload reads the same rows.
type referee map[int]verdict // by stride

type verdict struct {
	by     string
	rows   int
	sum    uint64
	summed bool
}

func (ref referee) check(name string, stride int, t tally, summed bool) error {
	want, seen := ref[stride]
	switch {
	case t.Rows == 0:
		return errors.New("read no rows")
	case seen && t.Rows != want.rows:
		return fmt.Errorf("read %d rows, but %s read %d", t.Rows, want.by, want.rows)
	case want.summed && summed && t.Sum != want.sum:
		return fmt.Errorf("has the checksum %x, but %s has %x", t.Sum, want.by, want.sum)
	case !want.summed:
		ref[stride] = verdict{name, t.Rows, t.Sum, summed}
	}
	return nil
}

// A racer is an entry in the course of being measured.
type racer struct {
	entry
	*runner
	figure  *figure
	referee referee
}

const (
	usualRounds = 5
	fewRounds   = 3
)

func (l *lab) measure(ctx context.Context, w workload) (res result, err error) {
	res.workload = w
	if w.gauge != nil {
		res.figures, err = w.gauge(l)
		return res, err
	}
	var field []racer
	ref := referee{}
	for _, e := range w.entries {
		r, openErr := e.open(l)
		if why, ok := errors.AsType[unavailable](openErr); ok {
			res.skipped = append(res.skipped, e.name+" "+why.Error())
			continue
		} else if openErr != nil {
			return res, fmt.Errorf("%s: %w", e.name, openErr)
		}
		defer func() { err = errors.Join(err, r.release()) }()
		if w.apart {
			ref = referee{}
		}
		f := &figure{name: e.name}
		field, res.figures = append(field, racer{e, r, f, ref}), append(res.figures, f)
	}
	return res, l.race(ctx, w, field)
}

// race starts each round one place further on, so that no contender is always first.
// Round 0 is not recorded: it warms the caches and compares every byte.
func (l *lab) race(ctx context.Context, w workload, field []racer) error {
	for round := 0; round <= cmp.Or(l.rounds, usualRounds); round++ {
		for i := range field {
			r := field[(i+round)%len(field)]
			err := ctx.Err()
			switch {
			case err != nil, round == 0 && w.long, round > fewRounds && l.rounds == 0 && (w.long || r.slow):
			case round == 0:
				_, err = r.checkedPass(batch{0, w.ops, everyByte})
			default:
				err = l.takeSample(r, w)
			}
			if err != nil {
				return fmt.Errorf("%s: %w", r.name, err)
			}
		}
	}
	return nil
}

func (r racer) checkedPass(b batch) (outcome, error) {
	o, err := r.timedPass(b)
	if err != nil {
		return o, err
	}
	return o, r.referee.check(r.name, b.Stride, o.tally, !r.countsOnly)
}

// takeSample repeats the pass until enough time has gone by, and records the mean.
func (l *lab) takeSample(r racer, w workload) error {
	runtime.GC() // nobody pays for another's garbage
	f, allocs, start := r.figure, allocations(), time.Now()
	total, passes, err := l.repeat(r, w, func() bool { return time.Since(start) < l.sample })
	if err != nil {
		return err
	}
	units := float64(passes * w.unitsPerPass())
	if !r.elsewhere && r.settle == nil {
		f.allocs = append(f.allocs, float64(allocations()-allocs)/units)
	}
	f.samples, f.cpu = append(f.samples, float64(total.wall)/units), append(f.cpu, float64(total.cpu)/units)
	f.latencies = append(f.latencies, total.latencies...)
	return nil
}

// repeat makes one timed pass, and more while again says so. It checks what they read.
func (l *lab) repeat(r racer, w workload, again func() bool) (total outcome, passes int, err error) {
	pass, b := r.checkedPass, batch{0, w.ops, everyLine}
	if w.lookup != nil {
		pass = r.timedPass
	}
	first := max(l.nextOp[r.server()], w.ops) // the untimed round asks for those before
	for ; passes == 0 || again(); passes++ {
		if w.lookup != nil {
			b.From, b.To = first+passes*w.ops, first+(passes+1)*w.ops
		}
		o, err := pass(b)
		if err != nil {
			return total, passes, err
		}
		total.add(o.tally)
		total.wall, total.cpu, total.latencies = total.wall+o.wall, total.cpu+o.cpu, append(total.latencies, o.latencies...)
	}
	if w.lookup != nil {
		l.nextOp[r.server()], b.From = b.To, first
		err = l.checkLookups(r, *w.lookup, b, total.tally)
	}
	return total, passes, err
}

// server tells apart those who could keep a result. It is 0 for a library.
func (r *runner) server() int {
	if len(r.pids) == 0 {
		return 0
	}
	return r.pids[0]
}

// checkLookups reads a batch from the file in C, and compares that with what r got.
func (l *lab) checkLookups(r racer, q query, b batch, got tally) error {
	file, err := stepRead.enter(q).open(l)
	if err != nil {
		return err
	}
	want, err := q.mix(file.pass, func(int) (int, error) { return 1, nil })(b)
	if err = errors.Join(err, file.release()); err != nil {
		return err
	}
	return referee{b.Stride: {"the file", want.Rows, want.Sum, true}}.check(r.name, b.Stride, got, !r.countsOnly)
}

func allocations() uint64 {
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return m.Mallocs
}
