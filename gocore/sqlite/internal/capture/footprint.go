package capture

import (
	"regexp"
	"slices"
	"strings"

	"github.com/transom/transom/gocore/internal/commit"
	"github.com/transom/transom/gocore/internal/expr"
	"github.com/transom/transom/gocore/sqlite/internal/schema"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// A footprint is what a statement's text and actions say of its changes, beyond
// the rows that get reported.
type footprint struct {
	unreported []editKey                  // changes whose rows nothing tells of
	triggers   []keyTrigger               // that report its other rows
	columns    map[*schema.Table][]string // that it updates; nil for all of a table's
	partial    bool                       // it may fail and yet keep its changes
}

// maxFootprints is a few times the number of statements that a connection keeps.
const maxFootprints = 512

func (l *Log) footprintOf(st *sqlconn.Description) *footprint {
	f := l.footprints[st]
	if f == nil {
		if len(l.footprints) == maxFootprints || len(st.SQL) > sqlconn.MaxCachedSQL {
			clear(l.footprints) // its keys keep their statements' text alive
		}
		f = newFootprint(l.schema, st)
		l.footprints[st] = f
	}
	return f
}

// These may match more than they should, which only widens a notice.
var (
	saysReplace = regexp.MustCompile(`(?i)\breplace\b\s*([^\s(]|$)`)
	saysFail    = regexp.MustCompile(`(?i)\bfail\b`)
	saysRowID   = regexp.MustCompile(`(?i)\b(rowid|_rowid_|oid)\b`)
)

func newFootprint(s *schema.Schema, st *sqlconn.Description) *footprint {
	f := &footprint{columns: map[*schema.Table][]string{}}
	texts, vias := []string{st.SQL}, map[string]bool{"": true}
	var writes []editKey
	for _, a := range st.Actions {
		if !vias[a.Via] {
			vias[a.Via], texts = true, append(texts, s.TriggerSQL(a.Via))
		}
		t := s.Table(a.Table)
		if !a.Writes() || t == nil {
			continue
		}
		if w := (editKey{verb: verbs[a.Op], table: t}); !slices.Contains(writes, w) {
			writes = append(writes, w)
			if needsTriggers(t) {
				f.triggers = append(f.triggers, keyTrigger{t, a.Op})
			}
		}
		if a.Op == sqlconn.Update {
			f.columns[t] = append(f.columns[t], a.Column)
		}
	}
	says := func(word *regexp.Regexp) bool { return slices.ContainsFunc(texts, word.MatchString) }
	f.partial = says(saysFail)
	replaces, namesRowID := says(saysReplace), says(saysRowID)
	for _, w := range writes {
		f.addWrite(w, replaces, namesRowID)
	}
	return f
}

func (f *footprint) addWrite(w editKey, replaces, namesRowID bool) {
	t := w.table
	f.partial = f.partial || saysFail.MatchString(t.SQL)
	if t.Kind == schema.Virtual {
		f.unreported = append(f.unreported, w)
	}
	if t.Kind != schema.Ordinary || w.verb == commit.Delete {
		return
	}
	if w.verb == commit.Update {
		f.addUpdate(w)
	}
	// Nothing is told of the rows that REPLACE deletes, and they may have other keys.
	if (replaces || saysReplace.MatchString(t.SQL)) && (t.Unique || t.KeyedApart && namesRowID || looseKey(t)) {
		f.unreported = append(f.unreported, editKey{verb: commit.Delete, table: t})
	}
}

func (f *footprint) addUpdate(w editKey) {
	t := w.table
	if slices.ContainsFunc(f.columns[t], func(column string) bool { return column == "ROWID" || column == t.RowID }) {
		f.columns[t] = nil
		if !t.KeyedApart { // the update hook gives only the new rowid of a row that moves
			f.unreported = append(f.unreported, w)
		}
		return
	}
	for _, column := range t.Columns {
		if column.Generated { // it may follow any of the others
			f.columns[t] = append(f.columns[t], column.Name)
		}
	}
}

// looseKey reports whether keys that are spelt differently may count as equal.
func looseKey(t *schema.Table) bool {
	return t.KeyedApart && strings.Contains(expr.Fold(t.SQL), "collate")
}
