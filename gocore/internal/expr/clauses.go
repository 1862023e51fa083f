package expr

import (
	"cmp"
	"strconv"
	"strings"

	"github.com/transom/transom/errcode"
)

// maxResults is SQLite's own limit on the columns of a result.
const maxResults = 2000

type resultColumn struct{ sql, label string }

// Projection reads result columns; none means *. An entry that is exactly a
// column's name is that column, however odd the name. Each result is given the
// name that SQLite would give to the caller's text.
func (p *Parser) Projection(entries []string) string {
	p.clause = "projection"
	aliases := map[string]int{}
	if len(entries) == 0 {
		p.star()
	}
	for _, entry := range entries {
		if i, ok := p.columns[Fold(entry)]; ok {
			p.addColumn(i)
			continue
		}
		if !p.begin("projection", entry) {
			p.refuse(errcode.Invalid, "an entry is empty")
			break
		}
		p.list(func() { p.result(aliases) })
		p.finish()
	}
	p.aliases, p.out = aliases, p.out[:0]
	for i, r := range p.results {
		if i > 0 {
			p.emit(",")
		}
		p.emit(r.sql + " AS " + Quote(r.label))
	}
	if len(p.results) == 0 {
		p.refuse(errcode.Denied, "no column of %q is visible", p.scope.Table)
	}
	return p.since(0)
}

func (p *Parser) star() {
	for i, c := range p.scope.Columns {
		if !c.Extra {
			p.addColumn(i)
		}
	}
}

func (p *Parser) addColumn(i int) {
	mark := len(p.out)
	p.emitColumn(i)
	p.addResult(p.since(mark), p.scope.Columns[i].label())
}

func (c *ScopeColumn) label() string { return cmp.Or(c.Label, c.Name) }

func (p *Parser) addResult(sql, label string) {
	if len(p.results) == maxResults {
		p.refuse(errcode.Limit, "it passes the limit of %d columns", maxResults)
	}
	if p.err == nil {
		p.results = append(p.results, resultColumn{sql, label})
	}
}

func (p *Parser) result(aliases map[string]int) {
	if p.ahead(1).key == "." && p.ahead(2).key == "*" && Fold(p.peek().name()) == Fold(p.scope.Table) {
		p.tokens = p.tokens[2:]
	}
	if p.skip("*") {
		p.star()
		return
	}
	mark, from := len(p.out), p.peek().at
	n := p.expression(precOr)
	label := strings.TrimRight(p.source[from:p.peek().at], blanks)
	if p.skip("as") || p.peek().isLabel() {
		if !p.peek().isLabel() {
			p.unexpected()
		}
		label = p.next().name()
		if _, taken := aliases[Fold(label)]; !taken {
			aliases[Fold(label)] = len(p.results)
		}
	} else if n.column != nil {
		label = n.column.label()
	}
	p.addResult(p.since(mark), label)
}

// GroupBy reads grouping terms, which may be empty.
func (p *Parser) GroupBy(source string) string {
	return p.read("grouping", source, func() { p.list(p.whole) })
}

// Having reads a condition on groups, which may be empty.
func (p *Parser) Having(source string) string {
	return p.read("having clause", source, p.whole)
}

// OrderBy reads sorting terms, which may be empty.
func (p *Parser) OrderBy(source string) string {
	return p.read("sort order", source, func() { p.list(p.sortTerm) })
}

func (p *Parser) read(clause, source string, body func()) string {
	if !p.begin(clause, source) {
		return ""
	}
	body()
	return p.finish()
}

var afterSortKey = set(", ) asc desc nulls limit on returning")

// endsSortKey reports whether a sort key would end n tokens ahead.
func (p *Parser) endsSortKey(n int) bool {
	return p.ahead(n).kind == end || afterSortKey[p.ahead(n).key]
}

// sortTerm reads one term. Here alone a lone name is an alias before it is a column.
func (p *Parser) sortTerm() {
	if i, width := p.loneAlias(); width > 0 {
		p.tokens = p.tokens[width:]
		p.emit(strconv.Itoa(i + 1))
		for p.accept("collate") {
			p.collation()
		}
	} else {
		p.whole()
	}
	p.direction()
}

// loneAlias finds a term that is only an alias, in any parentheses and with
// any collations after it. It gives the result meant and the tokens it spans.
func (p *Parser) loneAlias() (result, width int) {
	open := 0
	for p.ahead(open).key == "(" {
		open++
	}
	result, ok := p.aliases[Fold(p.ahead(open).name())]
	if !ok || !p.ahead(open).isName() {
		return 0, 0
	}
	for width = open + 1; width <= 2*open; width++ {
		if p.ahead(width).key != ")" {
			return 0, 0
		}
	}
	after := width
	for p.ahead(after).key == "collate" {
		after += 2
	}
	if !p.endsSortKey(after) {
		return 0, 0
	}
	return result, width
}
