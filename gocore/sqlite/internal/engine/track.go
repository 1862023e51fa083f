package engine

// Changed rows are learnt in three ways.
//
// SQLite's update hook gives the rowid, which serves where that is the key.
// Any other key comes from TEMP triggers, which live in the writer's
// connection and never touch the file. What neither can see is worked out from
// the actions of each statement, and announced for the table as a whole.

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/transom/transom/gocore/internal/expr"
)

// startTracking sets the writer up for the present schema, outside any transaction.
func (c *conn) startTracking(ctx context.Context) error {
	schema, err := c.db.committedSchema(ctx, c.db.epochIfOpen)
	if err != nil {
		return err
	}
	if err := c.sync(ctx); err != nil {
		return err
	}
	defer c.cache.clear()
	if c.log.schema == nil {
		err = c.track()
	}
	c.log.schema = &Schema{} // matches no epoch, should the rest fail
	if err != nil {
		return err
	}
	// Changing temp_store discards the temporary schema. DROP TRIGGER cannot
	// reach a trigger whose table another program has dropped.
	if err := c.control("PRAGMA temp_store = FILE", "PRAGMA temp_store = DEFAULT"); err != nil {
		return err
	}
	for _, t := range schema.Tables {
		if t.Kind != Ordinary || !t.keyedApart {
			continue
		}
		err := c.control(c.db.trigger(t, Insert), c.db.trigger(t, Update), c.db.trigger(t, Delete))
		if err != nil {
			if e, _ := c.db.epochIfOpen(ctx); e != nil && e.schema.Load() != schema {
				return nil // the table has just gone, and begin will try again
			}
			return err
		}
	}
	c.log.schema = schema
	return nil
}

var opWords = map[Op]string{Insert: "INSERT", Update: "UPDATE", Delete: "DELETE"}

func (db *DB) triggerName(t *Table, op Op) string {
	return Quote(db.triggerPrefix + opWords[op] + t.Name)
}

// trigger returns the SQL that makes t report the keys of op's rows.
func (db *DB) trigger(t *Table, op Op) string {
	key := func(row string) string {
		cells := make([]string, len(t.Key))
		for i, column := range t.Key {
			cells[i] = row + "." + Quote(column)
		}
		return strings.Join(cells, ", ")
	}
	report := func(row string) string {
		return fmt.Sprintf("SELECT %s(%s, %d, %s)", changedFunction, literal(t.Name), op.sqlCode(), key(row))
	}
	body := report("new")
	switch op {
	case Delete:
		body = report("old")
	case Update:
		var moved []string
		for _, column := range t.Key {
			moved = append(moved, fmt.Sprintf("old.%s IS NOT new.%[1]s COLLATE BINARY", Quote(column)))
		}
		body += "; " + report("old") + " WHERE " + strings.Join(moved, " OR ")
	}
	return fmt.Sprintf("CREATE TEMP TRIGGER %s AFTER %s ON main.%s BEGIN %s; END", db.triggerName(t, op), opWords[op], Quote(t.Name), body)
}

// withoutInsertTrigger spares a large bulk insert the cost of a trigger whose
// keys would not be used. If insert fails, the rollback brings it back.
func (s *session) withoutInsertTrigger(st *stmt, rows int, insert func() (touched bool, err error)) error {
	c := s.conn
	var t *Table
	if c.log.schema != nil && rows > maxKeys && !s.altered {
		t = c.log.reported(st.target(), true)
	}
	if t == nil {
		_, err := insert()
		return err
	}
	defer c.cache.clear()
	s.swapped = true
	if err := c.control("DROP TRIGGER temp." + s.db.triggerName(t, Insert)); err != nil {
		return err
	}
	touched, err := insert()
	if err != nil {
		return err
	}
	if touched {
		c.log.add(t, Insert, nil)
	}
	return c.control(s.db.trigger(t, Insert))
}

// blindSpots are what a statement may do that goes unreported.
type blindSpots struct {
	events  []event
	partial bool // it may fail and yet keep its changes
}

// These may match more than they should, which only widens a notice.
var (
	saysReplace = regexp.MustCompile(`(?i)\breplace\b\s*([^\s(]|$)`)
	saysFail    = regexp.MustCompile(`(?i)\bfail\b`)
	saysRowID   = regexp.MustCompile(`(?i)\b(rowid|_rowid_|oid)\b`)
)

func (s *Schema) blindSpotsOf(st *stmt) *blindSpots {
	texts := []string{st.sql}
	var writes []Action
	for _, a := range st.Actions {
		sql := s.triggers[expr.Fold(a.Via)]
		if sql != "" && !slices.Contains(texts, sql) {
			texts = append(texts, sql)
		}
		if a.writes() && s.Table(a.Table) != nil {
			writes = append(writes, a)
		}
	}
	says := func(word *regexp.Regexp) bool { return slices.ContainsFunc(texts, word.MatchString) }
	spots := &blindSpots{partial: says(saysFail)}
	replaces, namesRowID := says(saysReplace), says(saysRowID)
	for _, a := range writes {
		t := s.Table(a.Table)
		spots.partial = spots.partial || saysFail.MatchString(t.SQL)
		if t.Kind == Virtual {
			spots.events = append(spots.events, event{table: t, op: a.Op})
		}
		if t.Kind != Ordinary || a.Op == Delete {
			continue
		}
		// The update hook gives only the new rowid of a row that moves.
		if a.Op == Update && !t.keyedApart && (a.Column == "ROWID" || a.Column == t.RowID) {
			spots.events = append(spots.events, event{table: t, op: Update})
		}
		// Nothing is told of the rows that REPLACE deletes, and they may have other keys.
		if (replaces || saysReplace.MatchString(t.SQL)) && (t.Unique || t.keyedApart && namesRowID || t.looseKey()) {
			spots.events = append(spots.events, event{table: t, op: Delete})
		}
	}
	return spots
}

// looseKey reports whether keys that are spelt differently may count as equal.
func (t *Table) looseKey() bool { return t.keyedApart && strings.Contains(expr.Fold(t.SQL), "collate") }

// settle squares the log with how a statement that began at mark has ended.
func (c *conn) settle(st *stmt, mark int, touched bool, err error) {
	if c.log.schema == nil {
		if touched {
			c.log.addAnything() // for a listener that comes before the commit
		}
		return
	}
	if st.blind == nil {
		st.blind = c.log.schema.blindSpotsOf(st)
	}
	if err != nil && !st.blind.partial {
		c.log.truncate(mark)
		c.resetTallies()
	} else if touched {
		for _, e := range st.blind.events {
			c.log.add(e.table, e.op, nil)
		}
	}
}
