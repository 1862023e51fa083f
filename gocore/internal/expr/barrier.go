package expr

// A term that can fail or be slow is kept off the rows outside a filter in one of two ways.
//
// A check puts it behind a test that the current row of each filtered table is
// visible. The test looks the row up again by its identity. Repeating the filter
// would not do, since SQLite takes a copy of a term that it has yet to test as true.
// The other terms and the joins keep their indexes.
//
// A fence is a subquery with an OFFSET, which SQLite never merges or pushes terms
// into. Only the harmless terms on that one table go inside it. It serves where
// a check cannot, or where the join itself can fail and so needs SQLite to index
// the visible rows.

import (
	"slices"
	"strings"

	"github.com/transom/transom/errcode"
)

// A rowTerm is one term of a WHERE or ON.
type rowTerm struct {
	sql      string
	harmless bool
	only     *fromItem // the one table of this SELECT that it reads, if there is just one
}

// A barrier works out the FROM and WHERE of one SELECT.
type barrier struct {
	*rewriter
	core *selectCore

	exposed  bool // some item is
	ordered  bool // there is a RIGHT JOIN, so terms cannot move and SQLite may put off a filter
	liftable bool
	risky    bool // some term is not harmless
	riskJoin bool // such a term joins tables
	searched map[*fromItem]bool

	where []rowTerm
	on    map[*fromItem][]rowTerm
}

// restrictRows reads the joins' conditions, and a WHERE if one is wanted, and writes c.body.
func (r *rewriter) restrictRows(c *selectCore, where bool) {
	b := &barrier{rewriter: r, core: c, ordered: hasRightJoin(c.items), searched: map[*fromItem]bool{}, on: map[*fromItem][]rowTerm{}}
	b.exposed = slices.ContainsFunc(c.items, func(item *fromItem) bool { return item.exposed })
	b.liftable = b.exposed && !slices.ContainsFunc(c.items, func(item *fromItem) bool { return item.recursive })
	for i, item := range c.items {
		b.readJoin(c.items[:i], item)
	}
	if where && r.skip("where") {
		b.where = append(b.terms(), b.where...) // in SQLite's own order
	}
	b.write()
}

func (b *barrier) readJoin(before []*fromItem, item *fromItem) {
	var terms []rowTerm
	if item.args != nil {
		b.resume(*item.args, func() { terms = b.arguments(item) })
	}
	if item.on != nil {
		b.resume(*item.on, func() { terms = append(terms, b.terms()...) })
	}
	if item.join == "" || !item.left && !b.ordered {
		b.where = append(b.where, terms...)
	} else {
		b.on[item] = terms
	}
	for name := range item.using {
		for _, side := range append(slices.Clip(before), item) {
			if i, ok := side.index[name]; ok && i != ambiguous && !b.use(boundName{item: side, column: i}) {
				b.risky, b.riskJoin = true, true
			}
		}
	}
}

// arguments reads those of a table-valued function. SQLite computes them as it
// starts on the function's rows, when the tables that they name have been filtered.
func (b *barrier) arguments(item *fromItem) (terms []rowTerm) {
	if b.risky = b.risky || b.ordered; b.peek().key == ")" {
		return nil
	}
	if !item.table.Wrapped {
		item.sql += "(" + b.capture(func() { b.list(b.whole) }) + ")"
		return nil
	}
	b.each(func() {
		if len(terms) == len(item.table.Arguments) {
			b.fail(errcode.Invalid.Errorf("too many arguments on %s() - max %d", item.table.Name, len(terms)))
			return
		}
		term, _ := b.computed(func() traits {
			b.emitBound(boundName{item: item, column: item.index[item.table.Arguments[len(terms)]]})
			b.emit("= (")
			defer b.emit(")")
			return b.expression(precOr)
		})
		b.risky, terms = b.risky || !term.harmless, append(terms, rowTerm{sql: term.sql, harmless: term.harmless})
	})
	return terms
}

// terms reads a condition.
func (b *barrier) terms() (terms []rowTerm) {
	var lifted *Prelude
	if b.liftable {
		lifted = &b.core.lifted
	}
	b.capture(func() {
		for _, n := range b.expression(precOr).terms() {
			only, several := b.tablesOf(n)
			sql, harmless := b.lift(n, lifted)
			if n.search && only != nil && !b.ordered && !b.searched[only] {
				harmless, b.searched[only] = true, true
			}
			b.risky, b.riskJoin = b.risky || !harmless, b.riskJoin || !harmless && n.equates && several
			terms = append(terms, rowTerm{sql, harmless, only})
			if n.prefix != nil && b.err == nil && b.exposed && len(b.Parser.Params.prefixes) < maxLifts {
				terms = append(terms, rowTerm{b.prefixTerm(n.prefix), true, only})
			}
		}
	})
	return terms
}

// tablesOf gives the one table of this SELECT that a term reads, or reports that there are several.
func (b *barrier) tablesOf(n traits) (only *fromItem, several bool) {
	for _, item := range b.uses[n.firstUse:n.lastUse] {
		switch {
		case item.frame != b.core.nameFrame:
		case only != nil && only != item:
			return nil, true
		default:
			only = item
		}
	}
	return only, false
}

func (b *barrier) needsFence(item *fromItem) bool {
	if item.unruly && b.exposed && len(b.core.items) > 1 {
		return true
	}
	return item.exposed && b.risky && (b.ordered || b.riskJoin || item.table == nil || item.table.Identity == nil)
}

func (b *barrier) write() {
	c := b.core
	var checks []string
	var from strings.Builder
	for _, item := range c.items {
		sql := item.sql + " AS " + item.alias + item.indexing
		if b.needsFence(item) {
			sql = b.fence(item, sql)
		} else {
			c.exposed, c.unruly = c.exposed || item.exposed, c.unruly || item.unruly
			if item.exposed && b.risky {
				checks = append(checks, b.isVisible(item))
			}
		}
		if sql = item.join + " " + sql + prefixed(" ON ", behind(checks, b.on[item])); !b.spend(len(sql)) {
			return
		}
		from.WriteString(sql)
		if len(item.using) > 0 {
			from.WriteString(" USING (" + b.usingList(item) + ")")
		}
	}
	where := behind(checks, b.where)
	if where == "" && (b.exposed || len(c.items) > 1) {
		where = "1" // or the ON of an upsert would be taken for a join's
	}
	c.body, c.unruly = prefixed(" FROM", from.String())+prefixed(" WHERE ", where), c.unruly || b.risky
}

func (b *barrier) usingList(item *fromItem) string {
	if slices.ContainsFunc(item.usingNames, isTruth) {
		b.refuse(errcode.Unsupported, "tables cannot be joined using a column named TRUE or FALSE")
	}
	return quoteAll(item.usingNames)
}

// fence puts an item in a subquery, with the harmless terms that can move there.
func (b *barrier) fence(item *fromItem, sql string) string {
	var inside []rowTerm
	moves := func(t rowTerm) bool {
		if b.ordered || !t.harmless || t.only != item {
			return false
		}
		inside = append(inside, t)
		return true
	}
	if item.left {
		b.on[item] = slices.DeleteFunc(b.on[item], moves)
	} else {
		b.where = slices.DeleteFunc(b.where, moves)
	}
	return "(SELECT * FROM " + sql + prefixed(" WHERE ", behind(nil, inside)) + " LIMIT -1 OFFSET 0) AS " + item.alias
}

// isVisible writes the check on the current row of a filtered table. An outer join's row of NULLs passes.
func (b *barrier) isVisible(item *fromItem) string {
	identity := item.identity()
	return "(" + identity[0] + " IS NULL OR " + b.hasRow(item, identity) + ")"
}

// identity gives the columns that identify a row of a wrapped table.
func (item *fromItem) identity() []string {
	item.identified = true
	columns := make([]string, len(item.table.Identity))
	for i := range columns {
		columns[i] = item.alias + "." + identityName(i)
	}
	return columns
}

// hasRow writes a test that a wrapped table has a visible row with the given identity.
func (r *rewriter) hasRow(item *fromItem, identity []string) string {
	item.identified = true
	alias := r.newAlias("")
	return "EXISTS (SELECT 1 FROM " + item.sql + " AS " + alias + " WHERE " + sameRow(alias, identity) + ")"
}

// sameRow compares an identity with the one that alias has under our names. A
// column's collation may be looser than that of the key, and match other rows too.
func sameRow(alias string, identity []string) string {
	terms := make([]string, len(identity))
	for i, column := range identity {
		equal := column + " = " + alias + "." + identityName(i)
		terms[i] = equal + " AND " + equal + " COLLATE BINARY"
	}
	return strings.Join(terms, " AND ")
}

// behind joins terms, with those that are not harmless behind the checks.
func behind(checks []string, terms []rowTerm) string {
	var open, checked []string
	for _, t := range terms {
		if t.harmless || len(checks) == 0 {
			open = append(open, "("+t.sql+")")
		} else {
			checked = append(checked, "("+t.sql+")")
		}
	}
	if len(checked) > 0 {
		open = append(open, "CASE WHEN "+strings.Join(checks, " AND ")+" THEN CASE WHEN "+strings.Join(checked, " AND ")+" THEN 1 END END")
	}
	return strings.Join(open, " AND ")
}
