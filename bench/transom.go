package main

import (
	"context"
	"errors"
	"math"
	"os"
	"strconv"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/sqlite"
)

// background is what every contender is called with. A context that can be
// cancelled would make mattn start a goroutine for each row.
var background = context.Background()

var (
	transomView = goClient("transom", viewRow)
	transomText = goClient("transom-text", copyRow)
)

func goClient(name string, read func(*cursor.Cursor, string, *tally)) contender {
	return contender{name: name, serve: sharedProvider, dial: func(dir string, q query) (*runner, error) {
		r, err := content.NewResolver(content.WithDir(dir))
		if err != nil {
			return nil, err
		}
		uri := q.Table.uri()
		pass := func(b batch) (tally, error) {
			return b.each(func(op int, t *tally) error {
				c, err := ask(r, uri, q, op)
				if err != nil {
					return err
				}
				defer c.Close()
				for more := true; more && c.Next(); more = q.Mode != first {
					read(c, q.Table.Kinds, t)
				}
				return c.Err()
			})
		}
		return &runner{close: r.Close, pass: q.mix(pass, transomWrite(r, q))}, nil
	}}
}

func ask(r *content.Resolver, uri string, q query, op int) (*cursor.Cursor, error) {
	var request content.Query
	switch q.Mode {
	case byKey:
		uri += "/" + strconv.FormatInt(q.key(op), 10)
	case span:
		request = content.Query{Selection: "_id BETWEEN ? AND ?", Args: q.args(op)}
	}
	return r.Query(background, uri, request)
}

func viewRow(c *cursor.Cursor, kinds string, t *tally) {
	for col := range len(kinds) {
		switch kinds[col] {
		case 'i':
			t.number(uint64(c.Int64(col)))
		case 'f':
			t.number(math.Float64bits(c.Float64(col)))
		default:
			tallyBytes(t, c.View(col))
		}
	}
	t.endRow()
}

func copyRow(c *cursor.Cursor, kinds string, t *tally) {
	for col := range len(kinds) {
		switch kinds[col] {
		case 'i':
			t.number(uint64(c.Int64(col)))
		case 'f':
			t.number(math.Float64bits(c.Float64(col)))
		case 't':
			tallyBytes(t, c.Text(col))
		default:
			tallyBytes(t, c.Blob(col))
		}
	}
	t.endRow()
}

// sharedProvider is the process that serves a table for the whole run.
func sharedProvider(l *lab, t table) (endpoint, error) {
	return l.once("provider-"+t.id(), func() (endpoint, error) {
		path, err := l.file(t)
		if err != nil {
			return endpoint{}, err
		}
		return l.startProvider(t, path, placement{profile: l.profileFile("provider-" + t.id())})
	})
}

// startProvider serves a file in a runtime directory of its own, until the run ends.
func (l *lab) startProvider(t table, path string, p placement) (endpoint, error) {
	dir, err := os.MkdirTemp(l.dir, "run")
	if err != nil {
		return endpoint{}, err
	}
	return l.startServer(p, dir, "provider", dir, t.id(), path)
}

// providerRole serves a database with every setting at its default.
func providerRole(args []string) error {
	db, err := sqlite.Open(background, args[2], sqlite.Options{})
	if err != nil {
		return err
	}
	return host(args[0], args[1], sqlite.NewProvider(db, sqlite.ProviderOptions{}))
}

func host(dir, authority string, p content.Provider) error {
	h, err := content.NewHost(content.HostOptions{Dir: dir})
	if err != nil {
		return err
	}
	if err = h.Publish(background, content.Publication{Authorities: []string{authority}, Provider: p}); err == nil {
		err = readyUntilDismissed()
	}
	return errors.Join(err, h.Close())
}
