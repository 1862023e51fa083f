package main

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"time"
)

// idle measures a connected pair, a moment after their last query.
func idle(d dataset) workload {
	gauge := func(l *lab) (figures []*figure, err error) {
		r, err := l.startPair(placement{}, query{Table: d.small, Mode: byKey})
		if err != nil {
			return nil, err
		}
		defer func() { err = errors.Join(err, r.release()) }()
		if _, err := r.pass(batch{0, d.scaled(1000), everyLine}); err != nil {
			return nil, err
		}
		second := time.Second / time.Duration(d.shrink)
		time.Sleep(second / 2)
		provider, providerErr := startCPU(r.pids[0])
		client, clientErr := startCPU(r.pids[1])
		time.Sleep(3 * second)
		figures = []*figure{{name: "provider"}, {name: "client"}}
		return figures, errors.Join(providerErr, clientErr, provider(figures[0]), client(figures[1]))
	}
	return workload{name: "idle", title: "CPU time of a connected, idle pair", per: "second", gauge: gauge}
}

// startCPU gives a function that records a process's CPU time for each second since now.
func startCPU(pid int) (func(*figure) error, error) {
	start := time.Now()
	before, err := cpuTime(pid)
	return func(f *figure) error {
		after, err := cpuTime(pid)
		f.samples = append(f.samples, float64(after-before)/time.Since(start).Seconds())
		return err
	}, err
}

// peakMemory watches a new pair of processes from outside. Each pair reads
// as many rows in all, since a Go heap grows to 4 MiB before it is first collected.
func peakMemory(d dataset) workload {
	gauge := func(l *lab) (figures []*figure, err error) {
		for i, t := range []table{d.medium, d.large} {
			peak, err := l.watchScans(t, d.large.Rows/t.Rows)
			if err != nil {
				return nil, err
			}
			for j, name := range []string{"provider-heap", "client-heap", "windows"} {
				figures = append(figures, &figure{name: name + []string{"-1m", "-10m"}[i], inBytes: true, samples: []float64{peak[j]}})
			}
		}
		return figures, nil
	}
	return workload{
		name: "memory", title: "Peak memory during ten scans of 1M rows, and during one of 10M", gauge: gauge,
		note: "Heap is all resident anonymous memory, Go's and C's. Windows are the provider's shared mappings.",
	}
}

// watchScans gives the peaks of the provider's heap, the client's heap and the windows.
func (l *lab) watchScans(t table, scans int) (peak [3]float64, err error) {
	r, err := l.startPair(placement{}, query{Table: t, Mode: scan})
	if err != nil {
		return peak, err
	}
	defer func() { err = errors.Join(err, r.release()) }()
	done := make(chan error, 1)
	go func() {
		read, err := r.pass(batch{0, scans, everyLine})
		if err == nil && read.Rows != scans*t.Rows {
			err = fmt.Errorf("read %d rows of %d", read.Rows, scans*t.Rows)
		}
		done <- err
	}()
	for last := false; !last; time.Sleep(5 * time.Millisecond) {
		last = len(done) > 0
		provider, providerErr := anonymousBytes(r.pids[0])
		client, clientErr := anonymousBytes(r.pids[1])
		windows, windowsErr := windowBytes(r.pids[0])
		if err := errors.Join(providerErr, clientErr, windowsErr); err != nil {
			return peak, errors.Join(err, <-done)
		}
		peak = [3]float64{max(peak[0], provider), max(peak[1], client), max(peak[2], windows)}
	}
	return peak, <-done
}

// procField finds the line "name: value" of a file in /proc.
func procField(path, name string) (string, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	for line := range strings.Lines(string(text)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == name {
			return strings.TrimSpace(value), nil
		}
	}
	return "", fmt.Errorf("%s has no %s", path, name)
}

func anonymousBytes(pid int) (float64, error) {
	var kibibytes float64
	text, err := procField(fmt.Sprintf("/proc/%d/status", pid), "RssAnon")
	if err == nil {
		_, err = fmt.Sscan(text, &kibibytes)
	}
	return kibibytes * 1024, err
}

func windowBytes(pid int) (total float64, err error) {
	maps, err := os.ReadFile(fmt.Sprintf("/proc/%d/maps", pid))
	for line := range strings.Lines(string(maps)) {
		var from, to uint64
		if _, err := fmt.Sscanf(line, "%x-%x", &from, &to); err == nil && strings.Contains(line, "/memfd:") {
			total += float64(to - from)
		}
	}
	return total, err
}
