package expr

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/transom/transom/errcode"
)

var (
	joinWords  = set("natural left right full outer inner cross")
	endsClause = set("from where group having order limit union intersect except returning on")
)

func (r *rewriter) atJoin() bool {
	n := 0
	for n < 3 && joinWords[r.ahead(n).key] {
		n++
	}
	return r.ahead(n).key == "join"
}

func (r *rewriter) atWindow() bool {
	return r.peek().key == "window" && r.ahead(1).isLabel() && r.ahead(2).key == "as"
}

func (r *rewriter) atClause() bool { return endsClause[r.peek().key] || r.atWindow() }

// alias reads the name that a table or result is given, if there is one.
func (r *rewriter) alias() (name string, given bool) {
	if key := r.peek().key; r.skip("as") || r.peek().isLabel() && !joinWords[key] && key != "indexed" && !r.atWindow() {
		return r.label(), true
	}
	return "", false
}

// from reads a list of tables and joins into the current frame.
func (r *rewriter) from() {
	for how := (fromItem{}); ; {
		if item := r.item(); item != nil {
			item.join, item.left, item.right, item.natural = how.join, how.left, how.right, how.natural
			r.constraint(item)
			r.addItem(item)
		}
		if how = (fromItem{join: ","}); r.atJoin() {
			r.joinOperator(&how)
		} else if !r.skip(",") {
			return
		}
	}
}

func (r *rewriter) joinOperator(how *fromItem) {
	how.join = ""
	for key := r.next().key; key != "join"; key = r.next().key {
		how.left = how.left || key == "left" || key == "full"
		how.right = how.right || key == "right" || key == "full"
		if key == "natural" { // it is written as USING, since the columns are ours to choose
			how.natural = true
		} else {
			how.join += " " + key
		}
	}
	how.join += " JOIN"
}

func (r *rewriter) constraint(item *fromItem) {
	key := r.peek().key
	switch {
	case key != "on" && key != "using":
	case item.join == "" || item.natural:
		r.unexpected()
	case r.next().key == "using":
		item.usingNames = r.labels()
	default:
		on := r.putOff(func() bool { return r.peek().key == "," || r.atJoin() || r.atClause() })
		item.on = &on
	}
}

// item reads a table, a subquery or a join in parentheses. It gives nil for
// a join that comes first, which it adds as if it had no parentheses.
func (r *rewriter) item() (item *fromItem) {
	f := r.frame
	if !r.skip("(") {
		item = r.namedItem()
	} else if r.atSubquery() {
		r.frame = f.outer // it cannot see the tables beside it
		rows := r.subselect()
		r.frame, item = f, rows.item("("+rows.sql+")")
	} else {
		joined := r.joinApart()
		r.drop(")")
		if next := r.peek(); len(f.items) == 0 && next.key != "as" && (!next.isLabel() || r.atJoin() || r.atWindow()) {
			for _, inner := range joined.items {
				inner.frame = f
			}
			f.items = joined.items
			return nil
		}
		item = r.asOneItem(joined)
	}
	if name, given := r.alias(); given {
		item.name = Fold(name)
	}
	item.indexing += r.indexing(item.table)
	return item
}

func (r *rewriter) indexing(t *ShownTable) string {
	switch {
	case t == nil:
	case r.peek().key == "not" && r.ahead(1).key == "indexed":
		if r.tokens = r.tokens[2:]; !t.Wrapped {
			return " NOT INDEXED"
		}
	case r.skip("indexed"):
		if t.Wrapped {
			r.refuse(errcode.Unsupported, "INDEXED BY cannot be used on %q, which this caller sees only in part", t.Name)
		}
		r.drop("by")
		return " INDEXED BY " + Quote(r.label())
	}
	return ""
}

// joinApart reads tables and joins into a frame beside the current one.
func (r *rewriter) joinApart() *nameFrame {
	f := r.frame
	r.frame = f.outer
	joined := r.enter()
	r.from()
	r.frame = f
	return joined
}

// asOneItem turns a join into a subquery that gives every column of its tables.
func (r *rewriter) asOneItem(joined *nameFrame) *fromItem {
	if len(joined.items) == 1 {
		return joined.items[0]
	}
	f, group := r.frame, &fromItem{alias: r.newAlias("")}
	r.frame = joined
	r.star("", false)
	for _, item := range slices.Backward(joined.items) { // here SQLite puts the columns of USING first
		merged := func(result selectResult) bool { return item.using[Fold(result.name)] }
		rest := slices.DeleteFunc(slices.Clone(joined.results), merged)
		joined.results = append(slices.DeleteFunc(joined.results, func(result selectResult) bool { return !merged(result) }), rest...)
	}
	starred, labels := len(joined.results), map[string]string{}
	for i, name := range (&selectCore{nameFrame: joined}).names() {
		group.labels, labels[joined.results[i].sql] = append(group.labels, name), name
	}
	for _, item := range joined.items {
		for _, in := range append([]*fromItem{item}, item.members...) {
			group.members = append(group.members, r.addMember(group, in, labels))
		}
	}
	c := &selectCore{nameFrame: joined}
	r.restrictRows(c, false)
	rows := c.rows(r.selectSQL(c, false, c.lifted.LimitClause()))
	r.frame = f
	group.spellings = group.labels
	for _, result := range joined.results[:starred] {
		group.columns = append(group.columns, ScopeColumn{Name: result.name, Computed: !result.harmless})
	}
	group.sql, group.index, group.exposed, group.unruly = "("+rows.sql+")", indexColumns(group.columns), rows.exposed, rows.unruly
	return group
}

// addMember adds results for an item's columns, and gives the item by which they are known outside the group.
// labels has the group's names for those that * gives, by their SQL.
func (r *rewriter) addMember(group, item *fromItem, labels map[string]string) *fromItem {
	member := &fromItem{name: item.name, alias: group.alias, group: group}
	for i, c := range item.columns {
		if !c.Extra || c.Label != "" {
			name := "\x01" + strconv.Itoa(len(r.frame.results))
			sql := r.addBound(boundName{item: item, column: i}, name)
			label := cmp.Or(labels[sql], c.Name)
			if c.Label != "" {
				label = "_ROWID_"
			}
			member.labels = append(member.labels, label)
			member.columns, member.spellings = append(member.columns, c), append(member.spellings, name)
		}
	}
	member.index = indexColumns(member.columns)
	return member
}
