package expr

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/transom/transom/errcode"
)

// A selectResult is one result column.
type selectResult struct {
	sql      string
	label    string // its name in the statement's result
	name     string // its name in a subquery's
	harmless bool
	grouped  bool // it holds an aggregate, so SQLite never computes it in place of a subquery's column
	uses     []*fromItem
}

// A selectCore is one SELECT or VALUES, without what a compound shares.
type selectCore struct {
	*nameFrame
	head    string // SELECT, with any DISTINCT
	body    string // from FROM on; or all of a VALUES
	lifted  Prelude
	exposed bool
	unruly  bool
}

// selectedRows is a whole query as it is written, and what a query around it must know.
type selectedRows struct {
	sql             string
	columns         []ScopeColumn
	exposed, unruly bool // as of a [fromItem]
	compound        bool
}

func (s selectedRows) item(sql string) *fromItem {
	return &fromItem{sql: sql, columns: s.columns, index: indexColumns(s.columns), exposed: s.exposed, unruly: s.unruly}
}

// stored describes the same rows once SQLite has put them in a table.
func (s selectedRows) stored() selectedRows {
	s.columns, s.exposed, s.unruly = slices.Clone(s.columns), false, false
	for i := range s.columns {
		s.columns[i].Computed = false
	}
	return s
}

func (c *selectCore) names() []string {
	names := make([]string, len(c.results))
	for i, result := range c.results {
		names[i] = result.name
	}
	return distinctNames(names)
}

func (c *selectCore) rows(sql string) selectedRows {
	rows := selectedRows{sql: sql, exposed: c.exposed, unruly: c.unruly, compound: c.head == "VALUES"}
	for i, name := range c.names() {
		rows.columns = append(rows.columns, ScopeColumn{Name: name, Computed: !c.results[i].harmless && !c.results[i].grouped})
	}
	return rows
}

// selectSQL writes a core. Only the outermost one gives its results their labels.
func (r *rewriter) selectSQL(c *selectCore, outermost bool, tail string) string {
	if c.head == "VALUES" {
		return c.body + tail
	}
	if !r.spend(len(c.body) + len(tail)) {
		return ""
	}
	for i, name := range c.lifted.names {
		r.Lifted = true
		r.define(name, c.lifted.bodies[i])
	}
	list := c.names()
	for i, result := range c.results {
		if outermost {
			list[i] = result.label
		}
		list[i] = r.named(result.sql, list[i])
	}
	return cmp.Or(c.head, "SELECT") + " " + strings.Join(list, ", ") + c.body + tail
}

func (r *rewriter) named(sql, name string) string {
	if isTruth(name) {
		if sql == name {
			return sql
		}
		r.namesTruth = true
	}
	return sql + " AS " + Quote(name)
}

func (r *rewriter) query(outermost bool) selectedRows { return r.compound(outermost, nil) }

func (r *rewriter) atCompound() bool {
	key := r.peek().key
	return key == "union" || key == "intersect" || key == "except"
}

// compound reads a whole query. If it has several SELECTs, started hears of the first.
func (r *rewriter) compound(outermost bool, started func(selectedRows)) selectedRows {
	with := r.with
	defer func() { r.with = with }()
	r.commonTables()
	c := r.core()
	if !r.atCompound() {
		r.frame = c.nameFrame
		order := r.orderBy(r.sortKey)
		r.frame = c.outer
		return c.rows(r.selectSQL(c, outermost, order+r.limit(c.lifted)))
	}
	rows, cores, parts := c.rows(""), []*selectCore{c}, []string{r.arm(c, outermost)}
	if rows.compound = true; started != nil {
		started(rows)
	}
	for r.atCompound() {
		operator := r.capture(func() { r.emit(r.next().key); r.accept("all") })
		c = r.core()
		cores, parts = append(cores, c), append(parts, operator, r.arm(c, false))
		rows.exposed, rows.unruly = rows.exposed || c.exposed, rows.unruly || c.unruly
		for i, column := range c.rows("").columns[:min(len(c.results), len(rows.columns))] {
			rows.columns[i].Computed = rows.columns[i].Computed || column.Computed
		}
	}
	rows.sql = strings.Join(parts, " ") + r.orderBy(func() { r.compoundKey(cores) }) + r.limit(Prelude{})
	return rows
}

// arm writes one SELECT of a compound, where it cannot have a LIMIT but in a subquery.
func (r *rewriter) arm(c *selectCore, outermost bool) string {
	if c.lifted.Empty() {
		return r.selectSQL(c, outermost, "")
	}
	outer := &selectCore{nameFrame: &nameFrame{results: slices.Clone(c.results)}}
	for i, name := range c.names() {
		outer.results[i].sql = Quote(name)
	}
	outer.body = " FROM (" + r.selectSQL(c, false, c.lifted.LimitClause()) + ")"
	return r.selectSQL(outer, outermost, "")
}

func (r *rewriter) core() *selectCore {
	c := &selectCore{nameFrame: r.enter(), head: "SELECT"}
	defer func() { r.frame = c.outer }()
	if r.peek().key == "values" {
		r.values(c)
		return c
	}
	r.drop("select")
	if !r.skip("all") && r.skip("distinct") {
		c.head = "SELECT DISTINCT"
	}
	results := r.putOff(r.atClause)
	if r.skip("from") {
		r.from()
	}
	r.resume(results, r.resultList)
	r.restrictRows(c, true)
	c.body += r.grouping(c.exposed) + r.windows()
	return c
}

func (r *rewriter) values(c *selectCore) {
	c.head = "VALUES"
	c.body = r.capture(func() {
		r.expect("values")
		r.list(func() {
			r.expect("(")
			i := 0
			r.list(func() {
				if i == len(c.results) {
					c.results = append(c.results, selectResult{name: "column" + strconv.Itoa(i+1), harmless: true})
				}
				n := r.expression(precOr)
				c.results[i].harmless = c.results[i].harmless && n.harmless && n.lifts == nil
				i++
			})
			r.expect(")")
		})
	})
}

// resultList reads the result columns of the current frame, and then makes their aliases known.
func (r *rewriter) resultList() {
	f, aliases := r.frame, map[string]int{}
	r.each(func() {
		first := len(f.results)
		if r.result() {
			for i := first; i < len(f.results); i++ {
				if _, taken := aliases[Fold(f.results[i].name)]; !taken {
					aliases[Fold(f.results[i].name)] = i
				}
			}
		}
	})
	f.aliases = aliases
}

// result reads one entry, and reports whether the names of its columns are aliases.
func (r *rewriter) result() (aliased bool) {
	if r.skip("*") {
		r.star("", false)
		return true
	}
	if r.peek().isLabel() && r.ahead(1).key == "." && r.ahead(2).key == "*" {
		table := r.next().name()
		r.tokens = r.tokens[2:]
		r.star(table, true)
		return true
	}
	from := r.peek().at
	result, n := r.computed(func() traits { return r.expression(precOr) })
	result.label = strings.TrimRight(r.source[from:max(from, r.peek().at)], blanks)
	if result.name = result.label; n.column != nil || n.collated {
		result.name = r.lastName
	}
	if n.column != nil {
		result.label = r.lastLabel
	}
	if name, given := r.alias(); given {
		result.label, result.name, aliased = name, name, true
	}
	r.addResult(result)
	return aliased
}

// computed makes a result of what read writes.
func (r *rewriter) computed(read func() traits) (result selectResult, n traits) {
	mark, aggregates := len(r.uses), r.aggregates
	result.sql = r.capture(func() { n = read() })
	result.harmless, result.grouped = n.harmless && n.lifts == nil, r.aggregates > aggregates
	result.uses = slices.Clone(r.keepOuterUses(mark))
	return result, n
}

func (r *rewriter) addResult(result selectResult) {
	if len(r.frame.results) == maxResults {
		r.refuse(errcode.Limit, "it passes the limit of %d columns", maxResults)
	} else if r.spend(resultCost + len(result.name)) {
		r.frame.results = append(r.frame.results, result)
	}
}

func (r *rewriter) addBound(b boundName, name string) (sql string) {
	result, _ := r.computed(func() traits { return r.emitBound(b) })
	result.label, result.name = name, name
	r.addResult(result)
	return result.sql
}

// star adds the columns of every table, or of the one named.
func (r *rewriter) star(table string, qualified bool) {
	f := r.frame
	before := len(f.results)
	for at, item := range f.items {
		for _, in := range item.answering(Fold(table), qualified) {
			for i, c := range in.columns {
				b := boundName{item: in, column: i}
				if !qualified && f.mergedLater(at, Fold(c.Name)) {
					b = f.find("", false, Fold(c.Name))
				}
				switch {
				case c.Extra || r.err != nil || !qualified && item.using[Fold(c.Name)]:
				case b.matches > 1:
					r.fail(errcode.Invalid.Errorf("ambiguous column name: %.200s", c.Name))
				default:
					r.addBound(b, in.label(i))
				}
			}
		}
	}
	switch {
	case len(f.results) > before:
	case len(f.items) == 0 && !qualified:
		r.fail(errcode.Invalid.Errorf("no tables specified"))
	case qualified:
		r.fail(errcode.NotFound.Errorf("no such table: %.200s", table))
	default:
		r.fail(errcode.Denied.Errorf("no column of the statement's tables is visible"))
	}
}

// mergedLater reports whether * takes a column of the item at this place to
// mean what its name alone would, as it does to the left of a RIGHT JOIN.
func (f *nameFrame) mergedLater(at int, name string) bool {
	later := f.items[at+1:]
	return hasRightJoin(later) && slices.ContainsFunc(later, func(item *fromItem) bool { return item.using[name] })
}

func hasRightJoin(items []*fromItem) bool {
	return slices.ContainsFunc(items, func(item *fromItem) bool { return item.right })
}

func (r *rewriter) grouping(exposed bool) (sql string) {
	if r.skip("group") {
		r.drop("by")
		sql = " GROUP BY " + r.capture(func() { r.list(r.whole) })
	}
	if !r.skip("having") {
		return sql
	}
	having := r.capture(r.whole)
	if exposed && sql != "" {
		having = AfterGrouping(having)
	}
	return sql + " HAVING " + having
}

// AfterGrouping puts an aggregate in a HAVING clause, so that SQLite cannot move it in among the filters.
func AfterGrouping(having string) string {
	return "CASE WHEN count(*) >= 0 THEN CASE WHEN " + having + " THEN 1 END END"
}

func (r *rewriter) windows() string {
	if !r.atWindow() {
		return ""
	}
	// SQLite resolves a window among the results, where it knows no alias. It
	// would look further out for the name, and might find a hidden column.
	f, aliases := r.frame, r.frame.aliases
	f.aliases = nil
	defer func() { f.aliases = aliases }()
	return " " + r.capture(func() {
		r.expect("window")
		r.list(func() {
			r.emit(Quote(r.label()))
			r.expect("as")
			r.window()
		})
	})
}
