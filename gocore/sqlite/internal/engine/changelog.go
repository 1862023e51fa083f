package engine

import (
	"bytes"
	"slices"
)

// A changeLog is what the writer's transaction has changed so far. C passes on
// only the first rows of each table, which keeps it short.
type changeLog struct {
	schema *Schema // that the tracking was set up for; nil if it is off
	events []event
}

type event struct {
	table *Table // nil: anything may have changed
	op    Op
	key   []any // nil: any row
}

// reported finds the table of a row that the update hook or, if byKey, a
// trigger told of. It gives nil where the other of the two is the one to heed.
func (l *changeLog) reported(name string, byKey bool) *Table {
	t := l.schema.Table(name)
	if t == nil || t.Kind != Ordinary || t.keyedApart != byKey {
		return nil
	}
	return t
}

func (l *changeLog) add(t *Table, op Op, key []any) {
	// A batch may repeat a statement whose rows cannot be told, many times over.
	for i := len(l.events) - 1; key == nil && i >= 0; i-- {
		if e := l.events[i]; e.table == t && e.op == op && e.key == nil {
			return
		}
	}
	l.events = append(l.events, event{t, op, key})
}

func (l *changeLog) addAnything() { l.add(nil, Other, nil) }

func (l *changeLog) mark() int { return len(l.events) }

// truncate forgets what has been rolled back.
func (l *changeLog) truncate(mark int) {
	clear(l.events[mark:])
	l.events = l.events[:mark]
}

// summary merges the events by table and op, and adds the views over them.
func (l *changeLog) summary() (commit Commit) {
	type kind struct {
		table *Table
		op    Op
	}
	places := map[kind]int{}
	merge := func(t *Table, op Op, key []any) (first bool) {
		i, seen := places[kind{t, op}]
		if !seen {
			i, places[kind{t, op}] = len(commit.Changes), len(commit.Changes)
			commit.Changes = append(commit.Changes, Change{Table: t.Name, Op: op})
		}
		if c := &commit.Changes[i]; key == nil || len(c.Keys) == maxKeys {
			c.Keys = nil
		} else if !seen || c.Keys != nil && !slices.ContainsFunc(c.Keys, func(k []any) bool { return slices.EqualFunc(k, key, sameCell) }) {
			c.Keys = append(c.Keys, key)
		}
		return !seen
	}
	for _, e := range l.events {
		if e.table == nil {
			commit.Anything = true
		} else if merge(e.table, e.op, e.key) {
			for _, view := range e.table.dependents {
				merge(view, e.op, nil)
			}
		}
	}
	return commit
}

func sameCell(a, b any) bool {
	x, aBlob := a.([]byte)
	y, bBlob := b.([]byte)
	if aBlob || bBlob {
		return aBlob && bBlob && bytes.Equal(x, y)
	}
	return a == b
}
