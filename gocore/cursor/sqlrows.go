package cursor

import (
	"context"
	"database/sql"
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"unicode/utf8"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/page"
)

// A Querier is an [*sql.DB], an [*sql.Conn] or an [*sql.Tx].
type Querier interface {
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
}

// FromQuery runs a query on any database/sql database and returns its rows, as
// [FromRows] does. It is the one to use in a provider: ctx bounds only this
// call, and from then on the query is cancelled by Close, or by the context of
// a Next that is waiting for it.
func FromQuery(ctx context.Context, db Querier, query string, args ...any) (Source, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	lasting, cancel := context.WithCancel(context.WithoutCancel(ctx))
	stop := context.AfterFunc(ctx, cancel)
	rows, err := db.QueryContext(lasting, query, args...)
	if !stop() {
		if err == nil {
			rows.Close()
		}
		err = ctx.Err()
	}
	if err != nil {
		cancel()
		return nil, err
	}
	return newSQLRows(rows, cancel)
}

// FromRows makes a Source of rows, and takes over closing them even if it
// fails. Values are stored as by [Row.Set], except that the bytes which some
// drivers give for a column of text, JSON or decimals become text.
//
// Rows die with the context of their query, and the context given to a
// provider's Query ends when it returns. There, use [FromQuery].
func FromRows(rows *sql.Rows) (Source, error) { return newSQLRows(rows, nil) }

type sqlRows struct {
	rows    *sql.Rows
	columns []string
	cells   []any              // a *sqlCell for each column
	row     *Row               // where they put their values
	cancel  context.CancelFunc // stops the query; nil if its context is not ours
	watch   *callWatch
}

func newSQLRows(rows *sql.Rows, cancel context.CancelFunc) (Source, error) {
	s := &sqlRows{rows: rows, cancel: cancel}
	types, err := rows.ColumnTypes()
	if err != nil {
		s.Close()
		return nil, err
	}
	for col, t := range types {
		s.columns = append(s.columns, t.Name())
		s.cells = append(s.cells, &sqlCell{s, col, isTextual(t.DatabaseTypeName())})
	}
	return s, nil
}

func isTextual(databaseType string) bool {
	return slices.ContainsFunc([]string{"CHAR", "TEXT", "CLOB", "JSON", "XML", "ENUM", "DECIMAL", "NUMERIC", "DATE", "TIME"},
		func(word string) bool { return strings.Contains(strings.ToUpper(databaseType), word) })
}

func (s *sqlRows) Columns() []string { return s.columns }

func (s *sqlRows) Next(ctx context.Context, row *Row) (bool, error) {
	if s.cancel != nil {
		s.watch = s.watch.enter(ctx, s.cancel)
		defer s.watch.waiting.Store(false)
	}
	if err := ctx.Err(); err != nil {
		return false, err
	}
	s.row = row
	if !s.rows.Next() {
		return false, s.explain(ctx, s.rows.Err())
	}
	err := s.explain(ctx, s.rows.Scan(s.cells...))
	return err == nil, err
}

// explain names the true cause of a query that was cancelled.
func (s *sqlRows) explain(ctx context.Context, err error) error {
	switch {
	case err != nil && ctx.Err() != nil:
		return ctx.Err()
	case s.cancel == nil && errors.Is(err, context.Canceled):
		return errcode.Canceled.Errorf("the rows ended with the context of their query, which cursor.FromQuery avoids: %w", err)
	}
	return err
}

// Close cancels first, since drivers otherwise read a result to its end.
func (s *sqlRows) Close() error {
	s.watch.release()
	if s.cancel == nil {
		return s.rows.Close()
	}
	s.cancel()
	s.rows.Close() // can only report the cancellation
	return nil
}

// A sqlCell is the sql.Scanner that copies a driver's value straight into the row.
type sqlCell struct {
	src     *sqlRows
	col     int
	textual bool
}

func (c *sqlCell) Scan(v any) error {
	if b, ok := v.([]byte); ok && b != nil && c.textual && utf8.Valid(b) {
		c.src.row.draft().Set(c.col, page.Value{Type: page.Text, Bytes: b})
	} else {
		c.src.row.Set(c.col, v)
	}
	return nil
}

// A callWatch cancels a query if a context ends while a Next is waiting with
// it. One context serves a whole page of rows and then ends as a matter of
// course, so it is watched once, and its end between calls means nothing.
type callWatch struct {
	done    <-chan struct{}
	stop    func() bool
	waiting atomic.Bool
}

// enter returns the watch for ctx, which is w if it can be, marked as waiting.
func (w *callWatch) enter(ctx context.Context, cancel func()) *callWatch {
	if w == nil || w.done != ctx.Done() {
		w.release()
		fresh := &callWatch{done: ctx.Done()}
		fresh.stop = context.AfterFunc(ctx, func() {
			if fresh.waiting.Load() {
				cancel()
			}
		})
		w = fresh
	}
	w.waiting.Store(true)
	return w
}

func (w *callWatch) release() {
	if w != nil {
		w.stop()
	}
}
