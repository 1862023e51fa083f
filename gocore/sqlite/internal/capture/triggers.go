package capture

import (
	"fmt"
	"maps"
	"strings"

	"github.com/transom/transom/gocore/internal/commit"
	"github.com/transom/transom/gocore/sqlite/internal/schema"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// Each trigger makes the next one dearer to create, and every write dearer to
// prepare. So a large schema gets only those that its writes need.
const (
	fewTriggers  = 96  // a schema that needs no more gets them all at once
	mostTriggers = 512 // that are kept, or made in one transaction
)

// A keyTrigger reports the keys of the rows that one op changes in one table.
type keyTrigger struct {
	table *schema.Table
	op    sqlconn.Op
}

// A triggerSet is the triggers that the writer has or should have. One that is made
// inside a transaction may be rolled back, so it is made again before the next.
type triggerSet struct {
	lasting     map[keyTrigger]bool // made outside any transaction
	wanted      map[keyTrigger]bool // needed since then
	provisional map[keyTrigger]bool // of those, the ones made since the last Undo
}

func newTriggerSet() triggerSet {
	return triggerSet{map[keyTrigger]bool{}, map[keyTrigger]bool{}, map[keyTrigger]bool{}}
}

func (s *triggerSet) has(k keyTrigger) bool { return s.lasting[k] || s.provisional[k] }

func needsTriggers(t *schema.Table) bool { return t.Kind == schema.Ordinary && t.KeyedApart }

// Follows reports whether the writer is set up for s.
func (l *Log) Follows(s *schema.Schema) bool {
	return l.conn.Tracking() && l.schema == s && len(l.triggers.wanted) == 0
}

// Follow sets the writer up for s. No transaction may be open, since a rollback
// would undo the triggers.
func (l *Log) Follow(s *schema.Schema) error {
	defer l.conn.ForgetPlans()
	same := l.conn.Tracking() && l.schema == s
	l.schema = &schema.Schema{} // matches no real one, should the rest fail
	if !same || len(l.triggers.lasting)+len(l.triggers.wanted) > mostTriggers {
		if err := l.startOver(s); err != nil {
			return err
		}
	}
	for k := range l.triggers.wanted {
		if err := l.conn.Control(l.trigger(k)); err != nil {
			return err
		}
	}
	maps.Copy(l.triggers.lasting, l.triggers.wanted)
	clear(l.triggers.wanted)
	l.schema = s
	return nil
}

// startOver drops every trigger.
func (l *Log) startOver(s *schema.Schema) error {
	c := l.conn
	l.footprints, l.triggers = map[*sqlconn.Description]*footprint{}, newTriggerSet()
	if !c.Tracking() {
		if err := c.Track(l); err != nil {
			return err
		}
	}
	// Changing temp_store discards the temporary schema. DROP TRIGGER cannot
	// reach a trigger whose table another program has dropped.
	if err := c.Control("PRAGMA temp_store = FILE", "PRAGMA temp_store = DEFAULT"); err != nil {
		return err
	}
	for _, t := range s.Tables {
		if !needsTriggers(t) {
			continue
		}
		for op := range verbs {
			l.triggers.wanted[keyTrigger{t, op}] = true
		}
		if len(l.triggers.wanted) > fewTriggers {
			clear(l.triggers.wanted)
			break
		}
	}
	return nil
}

// Equip makes the triggers that st needs and the writer lacks, and reports
// whether it has changed the temporary schema. st runs next, in the same
// transaction. Without Equip, its rows are reported as any of their table's.
func (l *Log) Equip(st *sqlconn.Description) (changed bool, err error) {
	if !l.conn.Tracking() {
		return false, nil
	}
	for _, k := range l.footprintOf(st).triggers {
		if l.triggers.has(k) || len(l.triggers.provisional) == mostTriggers {
			continue
		}
		l.triggers.wanted[k], changed = true, true
		if err := l.conn.Control(l.trigger(k)); err != nil {
			return true, err
		}
		l.triggers.provisional[k] = true
	}
	return changed, nil
}

func (l *Log) triggerName(k keyTrigger) string {
	return sqlconn.Quote(l.triggerPrefix + verbs[k.op].String() + k.table.Name)
}

// trigger returns the SQL that makes k.
func (l *Log) trigger(k keyTrigger) string {
	t, op := k.table, k.op
	key := func(row string) string {
		cells := make([]string, len(t.Key))
		for i, column := range t.Key {
			cells[i] = row + "." + sqlconn.Quote(column)
		}
		return strings.Join(cells, ", ")
	}
	report := func(row string) string {
		return fmt.Sprintf("SELECT %s(%s, %d, %s)", sqlconn.ChangedFunction, sqlconn.Literal(t.Name), op.SQLCode(), key(row))
	}
	body := report("new")
	switch op {
	case sqlconn.Delete:
		body = report("old")
	case sqlconn.Update:
		var moved []string
		for _, column := range t.Key {
			moved = append(moved, fmt.Sprintf("old.%s IS NOT new.%[1]s COLLATE BINARY", sqlconn.Quote(column)))
		}
		body += "; " + report("old") + " WHERE " + strings.Join(moved, " OR ")
	}
	return fmt.Sprintf("CREATE TEMP TRIGGER IF NOT EXISTS %s AFTER %s ON main.%s BEGIN %s; END", l.triggerName(k), verbs[op], sqlconn.Quote(t.Name), body)
}

// WastedOn reports whether inserting so many rows into a table would run a
// trigger whose keys would not be used.
func (l *Log) WastedOn(table string, rows int) bool {
	return l.conn.Tracking() && rows > sqlconn.MaxKeys && l.triggers.has(keyTrigger{l.schema.Table(table), sqlconn.Insert})
}

// WithoutTrigger calls insert with the table's insert trigger dropped. If insert
// fails, the rollback brings the trigger back.
func (l *Log) WithoutTrigger(table string, insert func() (touched bool, err error)) error {
	c, k := l.conn, keyTrigger{l.schema.Table(table), sqlconn.Insert}
	defer c.ForgetPlans()
	if err := c.Control("DROP TRIGGER temp." + l.triggerName(k)); err != nil {
		return err
	}
	touched, err := insert()
	if err != nil {
		return err
	}
	if touched {
		l.add(k.table, commit.Insert, nil)
	}
	return c.Control(l.trigger(k))
}
