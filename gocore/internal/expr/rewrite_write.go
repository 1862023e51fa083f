package expr

import (
	"strconv"
	"strings"

	"github.com/transom/transom/errcode"
)

// HiddenConflict is in the error of a rewritten upsert that met a row outside the filter.
const HiddenConflict = "\x01hidden conflict"

// failsWithHiddenConflict names it as a JSON path, since only a trigger can RAISE.
const failsWithHiddenConflict = "json_extract('0', '" + HiddenConflict + "')"

// A writeTarget is the table that a statement writes.
type writeTarget struct {
	*ShownTable
	name  string // folded, as the caller knows it
	alias string // quoted, as it is written
	sql   string
}

func (t writeTarget) identity(alias string) []string {
	columns := make([]string, len(t.Identity))
	for i, name := range t.Identity {
		columns[i] = alias + "." + Quote(name)
	}
	return columns
}

// write reads an INSERT, UPDATE or DELETE from its verb on.
func (r *rewriter) write() {
	verb := r.next().key
	if verb == "replace" {
		verb, r.Conflict = "insert", verb
	} else if verb != "delete" && r.skip("or") {
		r.Conflict = r.capture(func() { r.expect("rollback", "abort", "replace", "fail", "ignore") })
	}
	r.head = strings.ToUpper(verb)
	var t writeTarget
	switch verb {
	case "insert":
		r.drop("into")
		t = r.target()
		r.tail = " INTO " + t.sql + r.insert(t)
	case "update":
		t = r.target()
		r.tail = " " + t.sql + r.indexing(t.ShownTable) + r.update(t)
	default:
		r.drop("from")
		t = r.target()
		r.tail = " FROM " + t.sql + r.indexing(t.ShownTable) + r.pickRows(t)
	}
	r.tail += r.returning(t, t.Filtered && verb != "delete")
}

func (r *rewriter) target() writeTarget {
	name, _ := r.tableName()
	t := writeTarget{ShownTable: r.findTable(name, "")}
	if r.skip("as") {
		name = r.label()
	}
	t.name, t.alias = Fold(name), r.newAlias(name)
	if t.Identity == nil { // it may be a view, whose WHERE SQLite reads without the alias
		t.alias = Quote(t.Name)
	}
	t.sql = "main." + Quote(t.Name) + " AS " + t.alias
	if t.Filtered && t.Identity == nil {
		r.fail(errcode.Unsupported.Errorf("a whole statement cannot write to part of %q, since its rows have no key", t.Name))
	}
	return t
}

// over reads text that SQLite computes for the very rows that it writes.
func (r *rewriter) over(t writeTarget, read func()) {
	f, item := r.enter(), r.tableItem(t.ShownTable)
	item.name, item.alias, item.target = t.name, t.alias, true
	r.addItem(item)
	r.noteTruth(item)
	read()
	r.frame = f.outer
}

func (r *rewriter) storedColumns(t writeTarget, names []string) string {
	columns := make([]string, len(names))
	for i, name := range names {
		var err error
		if columns[i], err = t.Stored(name); err != nil {
			r.fail(err)
			break
		}
	}
	return "(" + quoteAll(columns) + ")"
}

func (r *rewriter) insert(t writeTarget) string {
	names, listed := t.Inserted, r.peek().key == "("
	if listed {
		names = r.labels()
	}
	if !listed && r.skip("default") {
		r.drop("values")
		return " DEFAULT VALUES"
	}
	sql := " " + r.storedColumns(t, names) + " " + r.query(false).sql
	return sql + prefixed(" ", r.capture(func() {
		for r.peek().key == "on" {
			r.over(t, func() { r.upsert(t) })
		}
	}))
}

func (r *rewriter) upsert(t writeTarget) {
	r.expect("on")
	r.expect("conflict")
	if reads := r.ReadsTarget; r.accept("(") {
		r.list(func() { r.whole(); r.direction() })
		if r.expect(")"); r.accept("where") {
			r.whole()
		}
		r.ReadsTarget = reads // this only names an index
	}
	if r.expect("do"); r.accept("nothing") {
		return
	}
	excluded := r.tableItem(t.ShownTable)
	excluded.name, excluded.alias, excluded.qualified = "excluded", "excluded", true
	r.addItem(excluded)
	r.expect("update")
	r.assignments(t)
	where := "1"
	if r.skip("where") {
		where = r.capture(r.whole)
	}
	if t.Filtered {
		visible := r.hasRow(r.wrappedItem(t.ShownTable), t.identity(t.alias))
		where = "CASE WHEN " + visible + " THEN CASE WHEN " + where + " THEN 1 END ELSE " + failsWithHiddenConflict + " END"
	}
	r.emit("WHERE " + where)
}

// assigned reads the left side of an assignment, through its equals sign.
func (r *rewriter) assigned() (names []string) {
	if r.peek().key == "(" {
		names = r.labels()
	} else {
		names = []string{r.label()}
	}
	if !r.skip("==") {
		r.drop("=")
	}
	return names
}

func (r *rewriter) assignments(t writeTarget) {
	r.expect("set")
	r.list(func() {
		r.emit(r.storedColumns(t, r.assigned()) + " =")
		r.whole()
	})
}

func (r *rewriter) update(t writeTarget) (sql string) {
	set := r.putOff(r.atClause)
	if r.skip("from") {
		return r.updateFrom(t, set)
	}
	r.over(t, func() { sql = r.capture(func() { r.resume(set, func() { r.assignments(t) }) }) })
	return " " + sql + r.pickRows(t)
}

// pickRows reads the WHERE of an update or delete. In a filtered table, a SELECT picks the rows first.
func (r *rewriter) pickRows(t writeTarget) (where string) {
	if !t.Filtered {
		if r.skip("where") {
			r.over(t, func() { where = " WHERE " + r.capture(r.whole) })
		}
		return where
	}
	picked := r.pickedRows(r.startPicking(t))
	loose, exact := t.identity(t.alias), t.identity(t.alias)
	for i := range exact {
		exact[i] += " COLLATE BINARY"
	}
	return " WHERE (" + strings.Join(loose, ", ") + ") IN " + picked + " AND (+" + strings.Join(exact, ", +") + ") IN " + picked
}

// startPicking starts a SELECT of the identities of the target's visible rows.
func (r *rewriter) startPicking(t writeTarget) *selectCore {
	c, item := &selectCore{nameFrame: r.enter()}, r.wrappedItem(t.ShownTable)
	item.name, item.target = t.name, true
	r.addItem(item)
	for i, column := range item.identity() {
		r.addResult(selectResult{sql: column, name: "\x01" + strconv.Itoa(i)})
	}
	return c
}

// pickedRows reads the WHERE of that SELECT, and gives a name for its rows.
func (r *rewriter) pickedRows(c *selectCore) string {
	r.restrictRows(c, true)
	r.frame = c.outer
	name := r.newName()
	r.define(name, " AS MATERIALIZED ("+r.selectSQL(c, false, c.lifted.LimitClause())+")")
	return Quote(name)
}

// updateFrom has one SELECT pick the rows and compute their new values, as SQLite itself does.
func (r *rewriter) updateFrom(t writeTarget, set passage) string {
	if t.Identity == nil {
		r.fail(errcode.Unsupported.Errorf("UPDATE FROM cannot join %q to restricted tables, since its rows have no key", t.Name))
	}
	c, alias := r.startPicking(t), r.newAlias("")
	joined := r.asOneItem(r.joinApart())
	joined.join = ","
	r.addItem(joined)
	var assignments []string
	r.resume(set, func() {
		r.drop("set")
		r.each(func() {
			names := r.assigned()
			assignments = append(assignments, r.storedColumns(t, names)+" = ("+r.newValues(alias, len(names))+")")
		})
	})
	return " SET " + strings.Join(assignments, ", ") + " FROM " + r.pickedRows(c) + " AS " + alias + " WHERE " + sameRow(alias, t.identity(t.alias))
}

// newValues reads the values for some columns into results, and lists those as columns of alias.
func (r *rewriter) newValues(alias string, columns int) string {
	var values []string
	value := func() {
		result, _ := r.computed(func() traits { return r.expression(precOr) })
		if result.grouped {
			r.fail(errcode.Invalid.Errorf("misuse of an aggregate or window function in SET"))
		}
		result.name = "\x01" + strconv.Itoa(len(r.frame.results))
		r.addResult(result)
		values = append(values, alias+"."+Quote(result.name))
	}
	if columns == 1 {
		value()
		return values[0]
	}
	if r.drop("("); r.atSubquery() {
		r.refuse(errcode.Unsupported, "with restricted tables, UPDATE FROM cannot set several columns from one subquery")
	}
	r.each(value)
	r.drop(")")
	return strings.Join(values, ", ")
}

// returning reads RETURNING, if it is there, and adds each row's identity if that is to be checked.
func (r *rewriter) returning(t writeTarget, checked bool) string {
	var list []string
	t.name, t.alias = Fold(t.Name), Quote(t.Name)
	if r.skip("returning") {
		r.over(t, func() {
			r.resultList()
			for _, result := range r.frame.results {
				list = append(list, r.named(result.sql, result.label))
			}
		})
	}
	if checked {
		list, r.Identities = append(list, t.identity(t.alias)...), len(t.Identity)
	}
	return prefixed(" RETURNING ", strings.Join(list, ", "))
}
