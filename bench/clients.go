package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"time"
)

// clientRole is a contender's client in a process of its own. Its first line
// lists the processes that connecting gave it. It then answers each line
// "FROM TO STRIDE" with "ROWS SUM" and the nanoseconds that each operation took,
// or each write if there are any.
func clientRole(args []string) error {
	var q query
	if err := json.Unmarshal([]byte(args[2]), &q); err != nil {
		return err
	}
	c := map[string]contender{transomView.name: transomView, databaseSQL.name: databaseSQL, postgresPgx.name: postgresPgx}[args[0]]
	r, err := c.dial(args[1], q)
	if err != nil {
		return err
	}
	fmt.Println(strings.Trim(fmt.Sprint(r.pids), "[]"))
	for in := bufio.NewReader(os.Stdin); err == nil; {
		var b batch
		if _, err = fmt.Fscan(in, &b.From, &b.To, &b.Stride); err == nil {
			err = answer(r, q, b)
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return errors.Join(err, r.release())
}

func answer(r *runner, q query, b batch) error {
	var times []byte
	total, err := b.each(func(op int, total *tally) error {
		start := time.Now()
		t, err := r.pass(batch{op, op + 1, b.Stride})
		if q.WriteEvery == 0 || q.writesAt(op) {
			times = strconv.AppendInt(append(times, ' '), int64(time.Since(start)), 10)
		}
		total.add(t)
		return err
	})
	if err == nil {
		_, err = fmt.Printf("%d %d%s\n", total.Rows, total.Sum, times)
	}
	return err
}

// A crowd is client processes that share out each batch.
type crowd []*child

func startCrowd(n int, p placement, c contender, address string, q query) (clients crowd, err error) {
	text, err := json.Marshal(q)
	for ; err == nil && n > 0; n-- {
		var client *child
		if client, err = startRole(p, "client", c.name, address, string(text)); err == nil {
			clients = append(clients, client)
		}
	}
	if err != nil {
		return nil, errors.Join(err, clients.stop())
	}
	return clients, nil
}

func (clients crowd) stop() (err error) {
	for _, c := range clients {
		err = errors.Join(err, c.stop())
	}
	return err
}

// runner is charged for the clients, their backends, and server unless it is 0.
func (clients crowd) runner(server int) *runner {
	var times []string
	r := &runner{close: clients.stop, elsewhere: true}
	r.pass = func(b batch) (t tally, err error) {
		t, times, err = clients.pass(b)
		return t, err
	}
	r.settle = func(o *outcome) error {
		for _, text := range times {
			n, err := strconv.Atoi(text)
			if err != nil {
				return err
			}
			o.latencies = append(o.latencies, time.Duration(n))
		}
		return nil
	}
	if server != 0 {
		r.pids = append(r.pids, server)
	}
	for _, c := range clients {
		r.pids = append(r.pids, c.pid())
		if backend, err := strconv.Atoi(strings.TrimSpace(c.greeting)); err == nil {
			r.pids = append(r.pids, backend)
		}
	}
	return r
}

func (clients crowd) pass(b batch) (total tally, times []string, err error) {
	for i, c := range clients {
		part := b.share(i, len(clients))
		if _, err := fmt.Fprintln(c.in, part.From, part.To, part.Stride); err != nil {
			return total, nil, err
		}
	}
	for _, c := range clients {
		var t tally
		line, err := c.out.ReadString('\n')
		if err == nil {
			_, err = fmt.Sscan(line, &t.Rows, &t.Sum)
		}
		if err != nil {
			return total, nil, fmt.Errorf("a client gave no answer: %w", err)
		}
		total.add(t)
		times = append(times, strings.Fields(line)[2:]...)
	}
	return total, times, nil
}

// processes starts n clients of a server, each a process.
func (c contender) processes(n int, server endpoint, q query) (*runner, error) {
	clients, err := startCrowd(n, placement{}, c, server.address, q)
	if err != nil {
		return nil, err
	}
	return clients.runner(server.pid), nil
}

// goroutines starts one client of a server, for n goroutines to share.
func (c contender) goroutines(n int, server endpoint, q query) (*runner, error) {
	r, err := c.dial(server.address, q)
	if err == nil {
		r.pass, r.pids = sharedOut(n, r.pass), append(r.pids, server.pid)
	}
	return r, err
}

func manyClients(d dataset) workload {
	q := query{Table: d.medium, Mode: byKey}
	w := workload{
		name: "clients", title: "One row by key from 2 and from 64 clients at once", ops: d.scaled(19_200), per: "query", lookup: &q,
		note: "The median is the inverse of total throughput; p99 is of single queries. Clients are processes,\n" +
			"but for `goroutines`, which share one Transom resolver. The `sql` processes open one file themselves.",
	}
	add := func(name string, c contender, start func(int, endpoint, query) (*runner, error)) {
		for _, n := range []int{2, 64} {
			w.entries = append(w.entries, entry{name: fmt.Sprint(name, "-", n), open: func(l *lab) (*runner, error) {
				server, err := c.serve(l, q.Table)
				if err != nil {
					return nil, err
				}
				return start(max(d.scaled(n), min(n, 4)), server, q)
			}})
		}
	}
	for _, c := range []contender{transomView, postgresPgx, databaseSQL} {
		add(c.name, c, c.processes)
	}
	add("goroutines", transomView, transomView.goroutines)
	return w
}

// sharedOut divides each batch among n goroutines.
func sharedOut(n int, pass func(batch) (tally, error)) func(batch) (tally, error) {
	return func(b batch) (total tally, err error) {
		tallies, errs := make([]tally, n), make([]error, n)
		var all sync.WaitGroup
		for i := range n {
			all.Go(func() { tallies[i], errs[i] = pass(b.share(i, n)) })
		}
		all.Wait()
		for _, t := range tallies {
			total.add(t)
		}
		return total, errors.Join(errs...)
	}
}

// startPair starts a new provider and a client of it. Their pids are the runner's, in that order.
func (l *lab) startPair(p placement, q query) (*runner, error) {
	path, err := l.file(q.Table)
	if err != nil {
		return nil, err
	}
	provider, err := l.startProvider(q.Table, path, p)
	if err != nil {
		return nil, err
	}
	clients, err := startCrowd(1, p, transomView, provider.address, q)
	if err != nil {
		return nil, err
	}
	return clients.runner(provider.pid), nil
}

// oneCore has no switch for polling to use. A process does not poll if
// GOMAXPROCS is 1, and goes on polling if its other cores are taken away later.
func oneCore(d dataset) workload {
	q := query{Table: d.medium, Mode: byKey}
	placed := func(name string, p placement) entry {
		return entry{name: name, open: func(l *lab) (*runner, error) { return l.startPair(p, q) }}
	}
	squeezed := entry{name: "transom-polling", open: func(l *lab) (*runner, error) {
		if _, err := exec.LookPath("taskset"); err != nil || runtime.NumCPU() < 2 {
			return nil, unavailable("needs taskset and two cores")
		}
		r, err := l.startPair(placement{procs: 2}, q)
		if err != nil {
			return nil, err
		}
		for _, pid := range r.pids {
			if said, err := exec.Command("taskset", "-apc", strconv.Itoa(firstCore()), strconv.Itoa(pid)).CombinedOutput(); err != nil {
				return nil, errors.Join(fmt.Errorf("taskset: %w: %s", err, said), r.release())
			}
		}
		return r, nil
	}}
	return workload{
		name: "one-core", title: "One row by key, with client and provider on one core", ops: d.scaled(1000), per: "query", lookup: &q,
		entries: []entry{placed("transom", placement{oneCore: true}), placed("transom-blocking", placement{oneCore: true, procs: 1}), squeezed},
	}
}
