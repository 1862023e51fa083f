package expr

// SQLite tries the terms of a WHERE in any order, and so on rows that a filter
// is about to remove. A term that can fail or be slow would tell of those rows.
// Such a term must be kept apart, where it cannot use an index. Two kinds are
// given a harmless form instead:
//
//   - A part that is the same for every row is lifted into a common table
//     expression, which is computed once, before any row is read. It may fail
//     where no row would have needed it, so a statement that fails is run again
//     with nothing lifted; see [Parser.Unlifted].
//   - LIKE and GLOB get a second term that tests only the pattern's prefix.

import (
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

const (
	maxLifts  = 64  // parts of one SELECT
	maxPrefix = 128 // bytes
)

// A Condition is a selection, cut at its outermost ANDs.
type Condition struct {
	Terms []string // as the caller wrote them

	// The same terms, for rows that a filter picks from. Harmless terms cannot
	// fail, so nothing shows if SQLite tries them on rows that the caller may not
	// see, as it will when it uses an index for them. They need the Prelude.
	Harmless []string
	Other    []string
	Prelude

	prefixes []*prefixMatch
}

// Selection reads a condition, which may be empty.
func (p *Parser) Selection(source string) Condition {
	var c Condition
	if !p.begin("selection", source) {
		return c
	}
	searched := false
	for _, n := range p.expression(precOr).terms() {
		c.Terms = append(c.Terms, p.textAt(n.textRange))
		// The index is sure to answer only one search; SQLite fails on the next, row by row.
		if sql, harmless := p.lift(n, &c.Prelude); harmless || n.search && !searched {
			c.Harmless = append(c.Harmless, sql)
		} else {
			c.Other = append(c.Other, sql)
		}
		if searched = searched || n.search; n.prefix != nil {
			c.prefixes = append(c.prefixes, n.prefix)
		}
	}
	p.finish()
	return c
}

// AddPrefixes gives c the harmless terms that let its LIKE and GLOB use an
// index. They may add parameters, so every clause must have been read.
func (p *Parser) AddPrefixes(c *Condition) {
	for _, m := range c.prefixes[:min(len(c.prefixes), maxLifts)] {
		c.Harmless = append(c.Harmless, p.prefixTerm(m))
	}
}

// A liftedPart is a part of a term that may fail, but is the same for every row.
type liftedPart struct {
	textRange
	set    bool // it is a subquery after IN
	listed bool // it is an item of a list after IN, where it has no affinity
}

// over gives the traits of a harmless operator with one more operand.
func (n traits) over(operand traits) traits {
	switch {
	case operand.harmless && n.lifts == nil:
		n.lifts = operand.lifts
	case operand.harmless:
		n.lifts = append(n.lifts, operand.lifts...)
	case operand.fixed:
		n.lifts = append(n.lifts, liftedPart{textRange: operand.textRange})
	default:
		n.harmless = false
	}
	return n
}

// A Prelude is the lifted parts of one SELECT.
type Prelude struct {
	names, bodies []string
}

// Empty reports whether nothing was lifted.
func (l Prelude) Empty() bool { return len(l.names) == 0 }

// With writes the clause that must come before the SELECT.
func (l Prelude) With() string {
	definitions := make([]string, len(l.names))
	for i, name := range l.names {
		definitions[i] = Quote(name) + l.bodies[i]
	}
	return withClause(definitions)
}

func withClause(definitions []string) string {
	if len(definitions) == 0 {
		return ""
	}
	return "WITH " + strings.Join(definitions, ", ") + " "
}

// Limit writes the value for the SELECT's LIMIT, given the one that it would
// have had. SQLite computes that first, and the lifted parts with it. Left
// alone, they would wait for the first row that needs them, hidden or not.
func (l Prelude) Limit(rows string) string {
	if l.Empty() {
		return rows
	}
	counts := make([]string, len(l.names))
	for i, name := range l.names {
		counts[i] = "(SELECT count(*) FROM " + Quote(name) + ")"
	}
	return "CASE WHEN " + strings.Join(counts, " + ") + " >= 0 THEN " + rows + " END"
}

// LimitClause is for a SELECT that has no LIMIT of its own.
func (l Prelude) LimitClause() string {
	if l.Empty() {
		return ""
	}
	return " LIMIT " + l.Limit("-1")
}

// lift gives a term that has been read, in its harmless form if it has one.
func (p *Parser) lift(n traits, into *Prelude) (sql string, harmless bool) {
	if !n.harmless || len(n.lifts) > 0 && (p.Unlifted || into == nil || len(into.names)+len(n.lifts) > maxLifts) {
		return p.textAt(n.textRange), false
	}
	at := n.from
	for _, part := range n.lifts {
		name, body := p.newName(), p.textAt(part.textRange)
		if !part.set {
			body = "(SELECT " + body + ")"
		}
		into.names, into.bodies = append(into.names, name), append(into.bodies, " AS MATERIALIZED "+body)
		if sql += string(p.out[at:part.from]); part.listed {
			sql += " +"
		}
		sql, at = sql+" (SELECT * FROM "+Quote(name)+")", part.to
	}
	return strings.TrimPrefix(sql+string(p.out[at:n.to]), " "), true
}

// newName gives a name for a common table expression of our own.
func (p *Parser) newName() string {
	p.coined++
	return "\x01with" + strconv.Itoa(p.coined)
}

// A prefixMatch is a column LIKE or GLOB a pattern that is a literal or a parameter.
type prefixMatch struct{ column, op, pattern, escape string }

// A prefixParam stands for the prefix of the pattern in another parameter.
type prefixParam struct {
	*prefixMatch
	number int // of that parameter
}

func (p *Parser) prefixTerm(m *prefixMatch) string {
	term := m.column + " " + m.op + " "
	number, err := strconv.Atoi(strings.TrimPrefix(m.pattern, "?"))
	if err != nil {
		return term + Text(m.widen(token{kind: text, raw: m.pattern}.name()))
	}
	p.Params.prefixes = append(slices.Clip(p.Params.prefixes), prefixParam{m, number - p.base})
	return term + Param(p.base+p.Params.Len())
}

// widen gives a short pattern that matches all that starts as this one does.
func (m *prefixMatch) widen(pattern string) string {
	wildcards := "%_"
	if m.op == "glob" {
		wildcards = "*?["
	}
	for i, c := range pattern {
		if i >= maxPrefix || c == 0 || c == utf8.RuneError || strings.ContainsRune(wildcards+m.escape, c) {
			return pattern[:i] + wildcards[:1]
		}
	}
	return pattern + wildcards[:1]
}
