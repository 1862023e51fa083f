package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"github.com/transom/transom/gocore/broker"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
)

// coldStart has a broker launch the real transom command for every request.
func coldStart(d dataset) workload {
	return workload{
		name: "cold", title: "From a new client, with no provider running, to the first row", ops: 1, per: "request",
		entries: []entry{{name: transomView.name, open: func(l *lab) (*runner, error) {
			server, err := l.startBroker(d.small)
			if err != nil {
				return nil, err
			}
			c := &coldClient{dir: server.address, table: d.small}
			return &runner{pids: []int{server.pid}, settle: c.settle, pass: func(b batch) (tally, error) { return b.each(c.request) }}, nil
		}}},
	}
}

func (l *lab) startBroker(t table) (endpoint, error) {
	command, err := l.buildCommand()
	if err != nil {
		return endpoint{}, err
	}
	path, err := l.scratch(t)
	if err != nil {
		return endpoint{}, err
	}
	manifest := fmt.Sprintf("authority = %q\ndatabase = %q\nidle_time = \"20ms\"\n", t.id(), filepath.Base(path))
	if err := os.WriteFile(path+".toml", []byte(manifest), 0o600); err != nil {
		return endpoint{}, err
	}
	dir, err := os.MkdirTemp(l.dir, "run")
	if err != nil {
		return endpoint{}, err
	}
	return l.startServer(placement{}, dir, "broker", dir, filepath.Dir(path), command)
}

func brokerRole(args []string) error {
	ctx, stop := context.WithCancel(background)
	defer stop()
	go func() {
		defer stop()
		if eventually("the broker to listen", func() bool { return unix.Access(filepath.Join(args[0], ".broker"), unix.F_OK) == nil }) == nil {
			_ = readyUntilDismissed() // either way, it is time to stop
		}
	}()
	return broker.Serve(ctx, broker.Options{Dir: args[0], Manifests: args[1], DatabaseCommand: []string{args[2], "broker-host"}})
}

func eventually(what string, done func() bool) error {
	for start := time.Now(); !done(); time.Sleep(time.Millisecond) {
		if time.Since(start) > time.Minute {
			return errors.New("waited a minute for " + what)
		}
	}
	return nil
}

// A coldClient keeps its cursor from request to settle, which keeps the provider running.
type coldClient struct {
	dir      string
	table    table
	resolver *content.Resolver
	cursor   *cursor.Cursor
}

func (c *coldClient) request(_ int, t *tally) (err error) {
	if c.resolver, err = content.NewResolver(content.WithDir(c.dir)); err != nil {
		return err
	}
	if c.cursor, err = c.resolver.Query(background, c.table.uri(), content.Query{}); err != nil {
		return errors.Join(err, c.resolver.Close())
	}
	if c.cursor.Next() {
		viewRow(c.cursor, c.table.Kinds, t)
	}
	return c.cursor.Err()
}

// settle adds the new process's CPU time, and waits until it has fallen idle and gone.
func (c *coldClient) settle(o *outcome) error {
	status, err := c.resolver.Status(background, c.table.uri())
	var cpu time.Duration
	if err == nil {
		cpu, err = cpuTime(status.PID)
	}
	o.cpu += cpu
	if err := errors.Join(err, c.cursor.Close(), c.resolver.Close()); err != nil {
		return err
	}
	return eventually("the provider to exit", func() bool { return unix.Kill(status.PID, 0) != nil })
}
