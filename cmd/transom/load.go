package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/transom/transom/cmd/transom/internal/catalog"
	"github.com/transom/transom/cmd/transom/internal/jsonl"
	"github.com/transom/transom/cmd/transom/internal/output"
	"github.com/transom/transom/errcode"
)

// load inserts the JSON Lines in a file, or in standard input for "" or "-".
func (c *client) load(ctx context.Context, path string) error {
	in, name := os.Stdin, "standard input"
	if path == "" && isTerminal(os.Stdin) {
		return usageErrorf(c.cmd, "missing --bind or --from")
	}
	if path != "" && path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer file.Close()
		in, name = file, path
	}
	status := &progressLine{}
	if isTerminal(os.Stderr) && !isTerminal(in) {
		status.w = c.cmd.ErrOrStderr()
	}
	n, err := c.insertLines(ctx, in, name, status)
	status.show("")
	if err != nil {
		return err
	}
	return printLine(c.cmd, n)
}

func (c *client) insertLines(ctx context.Context, in io.Reader, name string, status *progressLine) (int, error) {
	opts := jsonl.Destination{Progress: status.read}
	// A caller who may write but not read learns no columns, and loads without them.
	columns, unknown := catalog.Columns(ctx, c.resolver, c.uri)
	for _, col := range columns {
		opts.Columns = append(opts.Columns, col.Name)
		if col.Generated {
			opts.Generated = append(opts.Generated, col.Name)
		}
	}
	rows, err := jsonl.Read(in, opts)
	if err != nil {
		return 0, fmt.Errorf("%s: %w", name, err)
	}
	if rows.Len() == 0 && errors.Is(unknown, errcode.NotFound) {
		return 0, unknown // with no rows, the provider would not look for the table
	}
	status.show("writing " + output.Count(rows.Len(), "row"))
	n, err := c.resolver.BulkInsert(ctx, c.uri.String(), rows.Sources()...)
	if located := rows.Locate(err); located != nil {
		return 0, fmt.Errorf("%s: %w", name, located)
	}
	return n, err
}

// progressLine keeps one line of a terminal up to date. With no writer it is silent.
type progressLine struct {
	w     io.Writer
	shown time.Time
}

func (p *progressLine) read(rows int) {
	if p.w != nil && time.Since(p.shown) > 100*time.Millisecond {
		p.show("read " + output.Count(rows, "row"))
	}
}

func (p *progressLine) show(text string) {
	if p.w != nil {
		_, _ = io.WriteString(p.w, "\r\x1b[K"+text) // the load matters more than its progress
		p.shown = time.Now()
	}
}
