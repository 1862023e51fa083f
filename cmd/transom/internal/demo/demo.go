// Package demo owns the tour that "transom demo" gives: a provider in a second
// process, a query, a scan, and a write that is noticed.
package demo

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/transom/transom/cmd/transom/internal/output"
	"github.com/transom/transom/gocore/content"
)

const articles = "content://articles/articles"

type tour struct {
	resolver *content.Resolver
	w        io.Writer
	opts     output.Style
	err      error // of the first write to fail
}

// Run gives the tour. program is the transom command, which plays the provider.
func Run(ctx context.Context, program string, w io.Writer, opts output.Style) (err error) {
	dir, err := os.MkdirTemp("", "transom-demo")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir) //nolint:errcheck // it is a temporary folder
	if dir, err = filepath.Abs(dir); err != nil {
		return err
	}
	provider, err := startProvider(ctx, program, dir)
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, provider.stop()) }()
	resolver, err := content.NewResolver(content.WithDir(dir))
	if err != nil {
		return err
	}
	defer resolver.Close()

	t := &tour{resolver: resolver, w: w, opts: opts}
	t.sayf("1. Process %d now serves a database of articles. This is process %d.\n", provider.cmd.Process.Pid, os.Getpid())
	t.sayf("   $ transom serve articles.db\n\n")
	for _, step := range []func(context.Context) error{t.query, t.scan, t.write} {
		if err := cmp.Or(step(ctx), t.err); err != nil {
			return err
		}
	}
	t.sayf("Now try a file of your own: transom serve FILE, and then transom query content://NAME.\n")
	return t.err
}

func (t *tour) sayf(format string, args ...any) {
	_, err := fmt.Fprintf(t.w, format, args...)
	t.err = cmp.Or(t.err, err)
}

func (t *tour) query(ctx context.Context) error {
	t.sayf("2. Query it by URI. This process never opens the file.\n")
	t.sayf("   $ transom query %s --where 'views > ?' --arg 1000\n\n", articles)
	c, err := t.resolver.Query(ctx, articles, content.Query{Selection: "views > ?", Args: []any{1000}})
	if err != nil {
		return err
	}
	defer c.Close()
	return output.Rows(t.w, c, t.opts)
}

func (t *tour) scan(ctx context.Context) error {
	start := time.Now()
	c, err := t.resolver.Query(ctx, articles, content.Query{Projection: []string{"title", "views"}})
	if err != nil {
		return err
	}
	defer c.Close()
	rows, letters, views := 0, 0, int64(0)
	for c.Next() {
		rows, letters, views = rows+1, letters+len(c.View(0)), views+c.Int64(1)
	}
	if err := c.Err(); err != nil {
		return err
	}
	t.sayf("\n3. Scan the whole table. SQLite's rows go straight into shared memory.\n")
	t.sayf("   Read %d rows (%d KiB of titles, %d views) in %v.\n\n", rows, letters>>10, views, time.Since(start).Round(100*time.Microsecond))
	return nil
}

func (t *tour) write(ctx context.Context) error {
	observer, err := t.resolver.Observe(ctx, articles, content.ObserveOptions{Descendants: true})
	if err != nil {
		return err
	}
	defer observer.Close()
	t.sayf("4. Watch the table, and add a row.\n")
	t.sayf("   $ transom insert %s --bind title:s:Hello\n", articles)
	row, err := t.resolver.Insert(ctx, articles, content.Values{"title": "Hello"})
	if err != nil {
		return err
	}
	t.sayf("   %s\n", row)
	change, err := observer.Next(ctx)
	if err != nil {
		return err
	}
	t.sayf("   The watcher noticed the change: %s\n\n", output.ChangeLine(change))
	return nil
}
