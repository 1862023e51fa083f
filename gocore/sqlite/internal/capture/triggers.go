package capture

import (
	"fmt"
	"strings"

	"github.com/transom/transom/gocore/internal/commit"
	"github.com/transom/transom/gocore/sqlite/internal/schema"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// Follows reports whether the writer is set up for s.
func (l *Log) Follows(s *schema.Schema) bool { return l.conn.Tracking() && l.schema == s }

// Follow sets the writer up for s. No transaction may be open, since a rollback
// would undo the triggers.
func (l *Log) Follow(s *schema.Schema) error {
	c := l.conn
	defer c.ForgetPlans()
	l.schema = &schema.Schema{} // matches no real one, should the rest fail
	l.footprints = map[*sqlconn.Description]*footprint{}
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
		if t.Kind != schema.Ordinary || !t.KeyedApart {
			continue
		}
		if err := c.Control(l.trigger(t, sqlconn.Insert), l.trigger(t, sqlconn.Update), l.trigger(t, sqlconn.Delete)); err != nil {
			return err
		}
	}
	l.schema = s
	return nil
}

func (l *Log) triggerName(t *schema.Table, op sqlconn.Op) string {
	return sqlconn.Quote(l.triggerPrefix + verbs[op].String() + t.Name)
}

// trigger returns the SQL that makes t report the keys of op's rows.
func (l *Log) trigger(t *schema.Table, op sqlconn.Op) string {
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
	return fmt.Sprintf("CREATE TEMP TRIGGER %s AFTER %s ON main.%s BEGIN %s; END", l.triggerName(t, op), verbs[op], sqlconn.Quote(t.Name), body)
}

// WastedOn reports whether inserting so many rows into a table would run a
// trigger whose keys would not be used.
func (l *Log) WastedOn(table string, rows int) bool {
	return l.conn.Tracking() && rows > sqlconn.MaxKeys && l.reported(table, true) != nil
}

// WithoutTrigger calls insert with the table's insert trigger dropped. If insert
// fails, the rollback brings the trigger back.
func (l *Log) WithoutTrigger(table string, insert func() (touched bool, err error)) error {
	c, t := l.conn, l.schema.Table(table)
	defer c.ForgetPlans()
	if err := c.Control("DROP TRIGGER temp." + l.triggerName(t, sqlconn.Insert)); err != nil {
		return err
	}
	touched, err := insert()
	if err != nil {
		return err
	}
	if touched {
		l.add(t, commit.Insert, nil)
	}
	return c.Control(l.trigger(t, sqlconn.Insert))
}
