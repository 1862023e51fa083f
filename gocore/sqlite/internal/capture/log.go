// Package capture owns learning what a write transaction has changed.
//
// Changed rows are learnt in three ways. SQLite's update hook gives the rowid,
// which serves where that is the key. Any other key comes from TEMP triggers,
// which live in the writer's connection and never touch the file. What neither
// can see, the columns of an update, and the triggers that a statement needs are
// worked out from its actions.
//
// This is also the one place where the changes that a rollback undid are
// dropped, so whoever gets a commit's edits need not know of rollbacks.
package capture

import (
	"bytes"
	"slices"

	"github.com/transom/transom/gocore/internal/commit"
	"github.com/transom/transom/gocore/sqlite/internal/schema"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// A Log is what the writer's transaction has changed so far. The connection
// passes on only the first rows of each table, which keeps it short. It belongs
// to whoever has the writer.
type Log struct {
	conn          *sqlconn.Conn
	triggerPrefix string
	schema        *schema.Schema // that the triggers were made for
	triggers      triggerSet
	footprints    map[*sqlconn.Description]*footprint

	origin commit.Origin // of the statement that is running
	events []event
	ran    map[*footprint]struct{} // of the statements that have updated columns
}

type event struct {
	editKey
	key []any // nil: any row
}

// An editKey is what the events of one edit have in common.
type editKey struct {
	origin commit.Origin
	verb   commit.Verb
	table  *schema.Table // nil for commit.Anything
}

var verbs = map[sqlconn.Op]commit.Verb{sqlconn.Insert: commit.Insert, sqlconn.Update: commit.Update, sqlconn.Delete: commit.Delete}

// NewLog returns a log for the writer. Until Follow, it knows only whether
// something has changed.
func NewLog(writer *sqlconn.Conn, triggerPrefix string) *Log {
	return &Log{conn: writer, triggerPrefix: triggerPrefix, ran: map[*footprint]struct{}{}}
}

// Changed implements sqlconn.Tracker.
func (l *Log) Changed(table string, op sqlconn.Op, byTrigger bool, key []any) {
	if t := l.reported(table, byTrigger); t != nil {
		l.add(t, verbs[op], key)
	}
}

// Lost implements sqlconn.Tracker. It also serves for a change to the schema.
func (l *Log) Lost() { l.add(nil, commit.Anything, nil) }

// reported finds the table of a row that the update hook or a trigger told of.
// It gives nil where the other of the two is the one to heed.
func (l *Log) reported(name string, byTrigger bool) *schema.Table {
	t := l.schema.Table(name)
	if t == nil || t.Kind != schema.Ordinary || t.KeyedApart != byTrigger {
		return nil
	}
	return t
}

func (l *Log) add(t *schema.Table, verb commit.Verb, key []any) {
	e := event{editKey{l.origin, verb, t}, key}
	// A batch may repeat a statement whose rows cannot be told, many times over.
	for i := len(l.events) - 1; key == nil && i >= 0; i-- {
		if l.events[i].editKey == e.editKey && l.events[i].key == nil {
			return
		}
	}
	l.events = append(l.events, e)
}

// A Mark is a point in a Log. The zero Mark is the start of the transaction.
type Mark int

// Mark returns the present point, to go with a savepoint.
func (l *Log) Mark() Mark { return Mark(len(l.events)) }

// Start notes whose statement runs next, and returns the point before it.
func (l *Log) Start(origin commit.Origin) Mark {
	if origin != l.origin {
		l.origin = origin
		l.conn.ResetTallies() // or its rows might pass for those of the last origin
	}
	return l.Mark()
}

// Settle squares the log with how a statement that began at mark has ended.
func (l *Log) Settle(st *sqlconn.Description, mark Mark, touched bool, err error) {
	if !l.conn.Tracking() {
		if touched {
			l.Lost() // for a listener that comes before the commit
		}
		return
	}
	f := l.footprintOf(st)
	if err != nil && !f.partial {
		l.Undo(mark)
		return
	}
	if !touched {
		return
	}
	for _, e := range f.unreported {
		l.add(e.table, e.verb, nil)
	}
	for _, k := range f.triggers {
		if !l.triggers.has(k) {
			l.triggers.wanted[k] = true
			l.add(k.table, verbs[k.op], nil)
		}
	}
	if len(f.columns) > 0 {
		l.ran[f] = struct{}{}
	}
}

// Undo forgets what a rollback to mark has undone.
func (l *Log) Undo(mark Mark) {
	clear(l.events[mark:])
	l.events = l.events[:mark]
	clear(l.triggers.provisional)
	if mark == 0 {
		clear(l.ran)
	}
	l.conn.ResetTallies()
}

// Edits merges the events by origin, table and verb, and adds the views over them.
func (l *Log) Edits() (edits []commit.Edit) {
	places := map[editKey]int{}
	merge := func(k editKey, key []any) (first bool) {
		i, seen := places[k]
		if !seen {
			i, places[k] = len(edits), len(edits)
			edits = append(edits, l.newEdit(k))
		}
		if e := &edits[i]; key == nil || len(e.Keys) == sqlconn.MaxKeys {
			e.Keys = nil
		} else if !seen || e.Keys != nil && !slices.ContainsFunc(e.Keys, func(k []any) bool { return slices.EqualFunc(k, key, sameCell) }) {
			e.Keys = append(e.Keys, key)
		}
		return !seen
	}
	for _, e := range l.events {
		if merge(e.editKey, e.key) && e.table != nil {
			for _, view := range e.table.Dependents {
				merge(editKey{e.origin, e.verb, view}, nil)
			}
		}
	}
	return edits
}

func (l *Log) newEdit(k editKey) commit.Edit {
	e := commit.Edit{Origin: k.origin, Verb: k.verb}
	if k.table != nil {
		e.Table = k.table.Name
	}
	if k.verb != commit.Update || k.table.Kind != schema.Ordinary {
		return e
	}
	for f := range l.ran {
		columns, updates := f.columns[k.table]
		if updates && columns == nil {
			e.Columns = nil
			return e
		}
		e.Columns = append(e.Columns, columns...)
	}
	slices.Sort(e.Columns)
	e.Columns = slices.Compact(e.Columns)
	return e
}

func sameCell(a, b any) bool {
	x, aBlob := a.([]byte)
	y, bBlob := b.([]byte)
	if aBlob || bBlob {
		return aBlob && bBlob && bytes.Equal(x, y)
	}
	return a == b
}
