package sqldriver

import (
	"cmp"
	"context"
	"database/sql/driver"
	"slices"
	"strings"
	"time"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/expr"
)

// This file has what compat=sqlite3 does to statements and values. Times and
// booleans need nothing on their way in: every client writes them as mattn does.

var (
	withoutResult = []string{"begin", "commit", "end", "rollback", "savepoint", "release"}
	withCounts    = []string{"insert", "replace", "update", "delete", "with"} // SQLite's counts outlast the others
)

func (c *driverConn) runAsMattn(ctx context.Context, script string, args []any, each func(*cursor.Cursor, bool) error) error {
	pieces := expr.Split(script)
	if len(pieces) == 0 {
		return nil
	}
	if c.connector.readOnly && !onlyRead(pieces) {
		return errcode.ReadOnly.Errorf("attempt to write a readonly database")
	}
	script, args, err := expr.BindInOrder(script, pieces, args)
	if err != nil {
		return err
	}
	pieces = slices.DeleteFunc(pieces, func(p expr.Piece) bool { return slices.Contains(withoutResult, p.Verb) })
	return c.sql.Run(ctx, script, args, func(result *cursor.Cursor, last bool) error {
		if counts, wrote := countsOf(result); wrote && slices.Contains(withCounts, pieces[0].Verb) {
			c.latest = execResult{counts.count, cmp.Or(counts.lastID, c.latest.lastID)}
		}
		pieces = pieces[1:]
		return each(result, last)
	})
}

// onlyRead reports whether a read-only connection may run the pieces.
func onlyRead(pieces []expr.Piece) bool {
	for _, p := range pieces {
		d, _ := expr.ReadDirective(p.SQL) // Run reports a syntax error
		if d.Effect == expr.NoEffect && !expr.OnlyReads(p.SQL) {
			return false
		}
	}
	return true
}

func declaresTime(declared string) bool {
	return strings.EqualFold(declared, "datetime") || strings.EqualFold(declared, "timestamp") || strings.EqualFold(declared, "date")
}

// asMattnTime converts a cell of a column that is declared to hold times.
func asMattnTime(cell driver.Value, location *time.Location) driver.Value {
	var t time.Time
	switch cell := cell.(type) {
	case string:
		t = parseAsMattn(cell)
	case int64:
		if t = time.Unix(cell, 0); cell > 1e12 || cell < -1e12 { // too large for seconds
			t = time.UnixMilli(cell)
		}
		t = t.UTC()
	default:
		return cell
	}
	if location != nil {
		t = t.In(location)
	}
	return t
}

// mattnLayouts are the forms that mattn/go-sqlite3 reads, with a space or a T after the date.
var mattnLayouts = [...]string{"2006-01-02 15:04:05.999999999-07:00", "2006-01-02 15:04:05.999999999", "2006-01-02 15:04", time.DateOnly}

// parseAsMattn gives the zero time for text in no known form.
func parseAsMattn(text string) time.Time {
	text = strings.Replace(strings.TrimSuffix(text, "Z"), "T", " ", 1)
	for _, layout := range mattnLayouts {
		if t, err := time.ParseInLocation(layout, text, time.UTC); err == nil {
			return t
		}
	}
	return time.Time{}
}
