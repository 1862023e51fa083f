package expr

import (
	"slices"

	"github.com/transom/transom/errcode"
)

// A commonScope holds what one WITH defines.
type commonScope struct {
	tables map[string]*commonTable // by folded name
	frame  *nameFrame              // of the SELECT that the WITH lies in
	outer  *commonScope
}

// A commonTable is one definition. As in SQLite, it is read only if it is used.
type commonTable struct {
	scope         *commonScope
	name, written string
	labels        []string
	hint          string
	body          passage

	reading, recursive bool
	rows               *selectedRows // while it is being read, those of its first SELECT
	outside            []*fromItem   // the tables of outer queries whose columns it names
}

// commonTables reads a WITH, if there is one.
func (r *rewriter) commonTables() {
	if !r.skip("with") {
		return
	}
	r.skip("recursive")
	r.with = &commonScope{tables: map[string]*commonTable{}, frame: r.frame, outer: r.with}
	r.each(func() {
		t := &commonTable{scope: r.with, name: r.label()}
		if r.peek().key == "(" {
			t.labels = r.labels()
		}
		r.drop("as")
		t.hint = r.capture(func() { r.accept("not"); r.accept("materialized") })
		t.body = r.inParentheses()
		if r.with.tables[Fold(t.name)] != nil {
			r.fail(errcode.Invalid.Errorf("duplicate WITH table name: %.200s", t.name))
		}
		r.with.tables[Fold(t.name)] = t
	})
}

func (s *commonScope) find(name string) *commonTable {
	for ; s != nil; s = s.outer {
		if t := s.tables[Fold(name)]; t != nil {
			return t
		}
	}
	return nil
}

// useCommon gives an item for one use of t.
func (r *rewriter) useCommon(t *commonTable) *fromItem {
	switch {
	case t.reading && t.rows == nil:
		r.fail(errcode.Invalid.Errorf("circular reference: %.200s", t.name))
		return &fromItem{}
	case t.reading:
		t.recursive = true
	case t.rows == nil:
		r.readCommon(t)
	}
	r.uses = append(r.uses, t.outside...)
	rows := *t.rows
	r.spend(resultCost * len(rows.columns))
	if t.recursive || t.hint == "materialized" {
		rows = rows.stored()
	}
	if t.labels != nil && len(t.labels) != len(rows.columns) {
		r.fail(errcode.Invalid.Errorf("table %.200s has %d values for %d columns", t.name, len(rows.columns), len(t.labels)))
	} else if t.labels != nil {
		rows.columns = slices.Clone(rows.columns)
		for i, name := range distinctNames(t.labels) {
			rows.columns[i].Name = name
		}
	}
	item := rows.item(Quote(t.written))
	item.recursive = t.reading
	return item
}

func (r *rewriter) readCommon(t *commonTable) {
	frame, with, mark := r.frame, r.with, len(r.uses)
	r.frame, r.with, t.reading, t.written = t.scope.frame, t.scope, true, r.newName()
	var rows selectedRows
	r.resume(t.body, func() { rows = r.compound(false, func(first selectedRows) { t.rows = &first }) })
	t.outside, r.uses = slices.Clone(r.keepOuterUses(mark)), r.uses[:mark]
	r.frame, r.with, t.reading, t.rows = frame, with, false, &rows
	var labels string
	if t.labels != nil {
		labels = "(" + quoteAll(distinctNames(t.labels)) + ")"
	}
	r.define(t.written, labels+" AS "+t.hint+" ("+rows.sql+")")
}
