package expr

import (
	"strings"

	"github.com/transom/transom/errcode"
)

// How tightly operators bind, as in SQLite's grammar.
const (
	precOr = iota + 1
	precAnd
	precNot
	precEqual
	precCompare
	precBits
	precAdd
	precMultiply
	precConcat
	precCollate
	precUnary
)

var precedence = map[string]int{
	"or": precOr, "and": precAnd,
	"=": precEqual, "==": precEqual, "!=": precEqual, "<>": precEqual, "is": precEqual, "not": precEqual,
	"in": precEqual, "between": precEqual, "isnull": precEqual, "notnull": precEqual,
	"like": precEqual, "glob": precEqual, "regexp": precEqual, "match": precEqual,
	"<": precCompare, "<=": precCompare, ">": precCompare, ">=": precCompare,
	"&": precBits, "|": precBits, "<<": precBits, ">>": precBits,
	"+": precAdd, "-": precAdd, "*": precMultiply, "/": precMultiply, "%": precMultiply,
	"||": precConcat, "->": precConcat, "->>": precConcat, "collate": precCollate,
}

// The traits of an expression are what the rest of the parser needs to know of it.
type traits struct {
	textRange
	column   *ScopeColumn // it is this column and no more
	collated bool         // it is a column with a COLLATE
	constant bool         // it is one literal or parameter
	fixed    bool         // it is one value, the same for every row
	harmless bool         // with its lifts computed beforehand, it cannot fail, whatever the row holds
	search   bool         // it is a MATCH that a full-text index can answer
	equates  bool         // it says that a column equals or matches something
	subquery bool         // it is a subquery and no more
	lifts    []liftedPart
	prefix   *prefixMatch
	anded    []traits // the terms that AND joins in it, if there are several
}

// A textRange is where an expression lies in the parser's output, and in its list of uses.
type textRange struct{ from, to, firstUse, lastUse int }

func (n traits) terms() []traits {
	if n.anded != nil {
		return n.anded
	}
	return []traits{n}
}

// expression reads operators that bind at least as tightly as floor.
func (p *Parser) expression(floor int) traits {
	if p.depth++; p.depth > MaxDepth {
		p.refuse(errcode.Limit, "it nests deeper than the limit of %d levels", MaxDepth)
	}
	from, firstUse, varying := len(p.out), len(p.uses), p.varying
	n := p.operand()
	for {
		n.textRange, n.fixed = textRange{from, len(p.out), firstUse, len(p.uses)}, p.varying == varying
		if precedence[p.peek().key] < floor {
			p.depth--
			return n
		}
		n = p.operator(n)
	}
}

func (p *Parser) whole() { p.expression(precOr) }

func (p *Parser) operator(left traits) traits {
	negated := p.accept("not")
	op := p.peek().key
	if negated {
		p.expect("null", "in", "between", "like", "glob", "regexp", "match")
	} else {
		p.expect(op)
	}
	n := traits{harmless: true}.over(left)
	switch op {
	case "null", "isnull", "notnull":
		return n
	case "collate":
		p.collation()
		n.collated = left.column != nil || left.collated
		return n
	case "in":
		return n.over(p.inList())
	case "between":
		n = n.over(p.expression(precNot))
		p.expect("and")
		return n.over(p.expression(precCompare))
	case "like", "glob", "regexp", "match":
		return p.pattern(left, op, negated)
	case "is":
		if p.accept("not"); p.accept("distinct") {
			p.expect("from")
		}
	}
	right := p.expression(precedence[op] + 1)
	switch n = n.over(right); op {
	case "||", "->", "->>":
		return traits{}
	case "and":
		n.anded = append(left.terms(), right.terms()...)
	case "=", "==", "is":
		n.equates = left.column != nil || right.column != nil
	}
	return n
}

// pattern reads what follows LIKE or its kin.
func (p *Parser) pattern(left traits, op string, negated bool) (n traits) {
	p.checkFunction(op)
	pattern, escape := p.peek(), token{kind: text, raw: "''"}
	right := p.expression(precCompare)
	plain := right.constant && left.column != nil && !negated
	escaped := p.accept("escape")
	if escaped {
		escape = p.peek()
		plain = p.expression(precCompare).constant && escape.kind == text && op == "like" && plain
	}
	switch {
	case op == "match" && left.column != nil && !negated:
		n.search, n.equates = left.column.Searchable && right.fixed && !escaped, true
	case !plain:
	case op != "regexp" && left.harmless && (pattern.kind == text || pattern.kind == parameter):
		n.prefix = &prefixMatch{column: p.textAt(left.textRange), op: op, pattern: p.textAt(right.textRange), escape: escape.name()}
	}
	return n
}

func (p *Parser) collation() {
	if !p.peek().isLabel() {
		p.unexpected()
	}
	p.varying++ // a value that is computed beforehand would lose it
	p.collations++
	p.emit(Quote(p.next().name()))
}

func (p *Parser) inList() traits {
	n := traits{harmless: true}
	if p.peek().isLabel() {
		return p.inTable()
	}
	from := len(p.out)
	if p.expect("("); p.atSubquery() {
		return p.subquery(from, asSet)
	}
	if p.peek().key != ")" {
		p.list(func() {
			item := p.expression(precOr)
			item.fixed = item.fixed && !item.subquery // alone in the list, it would stand for all its rows
			if n = n.over(item); item.fixed && !item.harmless {
				n.lifts[len(n.lifts)-1].listed = true
			}
		})
	}
	p.expect(")")
	return n
}

func (p *Parser) inTable() traits {
	switch {
	case p.rewriter != nil:
		return p.rewriter.inTable()
	case !p.scope.Subqueries:
		p.refuse(errcode.Denied, "a table after IN is not allowed; write a list in parentheses")
		return traits{}
	}
	p.Nested = true
	p.varying++
	p.emit(Quote(p.next().name()))
	if p.accept("(") {
		p.list(p.whole)
		p.expect(")")
	}
	return traits{}
}

func (p *Parser) operand() traits {
	t := p.peek()
	switch {
	case t.kind == parameter:
		p.emitParameter(p.next())
		return traits{constant: true, harmless: true}
	case t.kind == text && p.ahead(1).key == "." && p.rewriter != nil:
		return p.rewriter.reference()
	case t.kind == number || t.kind == text || t.kind == blob || t.key == "null":
		p.emit(p.next().raw)
		return traits{constant: true, harmless: true}
	case t.key == "(":
		return p.parenthesized()
	case p.accept("-", "+", "~"):
		return traits{harmless: true}.over(p.expression(precUnary))
	case p.accept("not"):
		return traits{harmless: true}.over(p.expression(precNot))
	case p.accept("current_date", "current_time", "current_timestamp"):
	case p.accept("case"):
		p.cases()
	case p.accept("exists"):
		p.expect("(")
		p.subquery(0, asTest)
	case !t.isName():
		p.unexpected()
	case p.ahead(1).key != "(" && p.rewriter != nil:
		return p.rewriter.reference()
	case p.ahead(1).key != "(":
		return p.reference()
	case p.accept("cast"):
		p.cast()
	default:
		p.call()
	}
	return traits{}
}

// parenthesized reads an expression, a row value or a subquery.
func (p *Parser) parenthesized() traits {
	p.expect("(")
	if p.atSubquery() {
		return p.subquery(0, asValue)
	}
	n := p.expression(precOr)
	if p.peek().key == "," {
		for n = (traits{harmless: true}).over(n); p.accept(","); p.varying++ {
			n = n.over(p.expression(precOr))
		}
	}
	p.expect(")")
	return n
}

func (p *Parser) atSubquery() bool {
	key := p.peek().key
	return key == "select" || key == "values" || key == "with"
}

// A subqueryRole is what an expression does with a subquery's rows.
type subqueryRole uint8

const (
	asValue subqueryRole = iota
	asSet                // after IN
	asTest               // after EXISTS
)

// subquery reads from after the opening parenthesis, which for a set was written at from.
func (p *Parser) subquery(from int, role subqueryRole) (n traits) {
	switch {
	case !p.atSubquery():
		p.unexpected()
	case p.rewriter != nil:
		return p.rewriter.nested(from, role, p.rewriter.subselect)
	case !p.scope.Subqueries:
		p.refuse(errcode.Denied, "subqueries are not allowed")
	}
	p.Nested = true
	p.varying++
	p.passOn(p.emitParameter)
	p.expect(")")
	return n
}

// reference resolves a name: a column first, then a result's alias.
func (p *Parser) reference() traits {
	t := p.next()
	p.varying++
	name, qualified := t.name(), p.skip(".")
	if qualified {
		if !p.peek().isLabel() {
			p.unexpected()
		}
		if name = p.next().name(); Fold(t.name()) != Fold(p.scope.Table) {
			p.fail(NoColumn(t.name()+"."+name, p.scope.Table))
		}
	}
	if i, ok := p.columns[Fold(name)]; ok {
		p.emitColumn(i)
		return traits{column: &p.scope.Columns[i], harmless: !p.scope.Columns[i].Computed}
	}
	if i, ok := p.aliases[Fold(name)]; ok && !qualified {
		p.emitAlias(p.results[i].sql)
		return traits{}
	}
	if !qualified && (t.key == "true" || t.key == "false") {
		p.emit(t.key)
		return traits{harmless: true}
	}
	p.fail(NoColumn(name, p.scope.Table))
	return traits{}
}

// emitAlias writes the expression that an alias stands for. Its name would not
// do, since SQLite would prefer a hidden column of that name.
func (p *Parser) emitAlias(sql string) {
	if bare := strings.Trim(sql, "()+- "); isDigit(byteAt(bare, 0)) && !strings.Contains(bare, " ") {
		sql += " + 0" // a lone integer in ORDER BY is a column's number
	}
	p.emit("( " + sql + " )")
}

func (p *Parser) cases() {
	if p.peek().key != "when" {
		p.whole()
	}
	p.expect("when")
	for more := true; more; more = p.accept("when") {
		p.whole()
		p.expect("then")
		p.whole()
	}
	if p.accept("else") {
		p.whole()
	}
	p.expect("end")
}

func (p *Parser) cast() {
	p.expect("(")
	p.whole()
	p.expect("as")
	for p.peek().isLabel() {
		p.emit(p.next().raw)
	}
	if p.accept("(") {
		p.list(func() {
			if p.accept("+", "-"); p.peek().kind != number {
				p.unexpected()
			}
			p.emit(p.next().raw)
		})
		p.expect(")")
	}
	p.expect(")")
}

func (p *Parser) checkFunction(name string) {
	if !p.scope.Function(name) {
		p.refuse(errcode.Denied, "the function %.40q is not allowed", name)
	}
}
