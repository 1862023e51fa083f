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
	column   *ScopeColumn // it is this column and no more
	constant bool         // it is one literal or parameter
	harmless bool         // it cannot fail, whatever the row holds
	search   bool         // it is a MATCH that a full-text index can answer
}

// expression reads operators that bind at least as tightly as floor.
func (p *Parser) expression(floor int) traits {
	if p.depth++; p.depth > MaxDepth {
		p.refuse(errcode.Limit, "it nests deeper than the limit of %d levels", MaxDepth)
	}
	n := p.operators(p.operand(), floor)
	p.depth--
	return n
}

func (p *Parser) whole() { p.expression(precOr) }

func (p *Parser) operators(left traits, floor int) traits {
	for precedence[p.peek().key] >= floor {
		left = p.operator(left)
	}
	return left
}

func (p *Parser) operator(left traits) traits {
	negated := p.accept("not")
	op := p.peek().key
	if negated {
		p.expect("null", "in", "between", "like", "glob", "regexp", "match")
	} else {
		p.expect(op)
	}
	harmless := true
	switch op {
	case "null", "isnull", "notnull":
	case "collate":
		p.collation()
	case "in":
		harmless = p.inList()
	case "between":
		harmless = p.expression(precNot).harmless
		p.expect("and")
		harmless = p.expression(precCompare).harmless && harmless
	case "like", "glob", "regexp", "match":
		constant := p.pattern(op)
		return traits{search: op == "match" && !negated && constant && left.column != nil && left.column.Searchable}
	case "is":
		if p.accept("not"); p.accept("distinct") {
			p.expect("from")
		}
		harmless = p.expression(precCompare).harmless
	default:
		harmless = p.expression(precedence[op]+1).harmless && precedence[op] != precConcat
	}
	return traits{harmless: left.harmless && harmless}
}

// pattern reads what follows LIKE or its kin, and reports whether it is one constant.
func (p *Parser) pattern(op string) bool {
	p.checkFunction(op)
	constant := p.expression(precCompare).constant
	if p.accept("escape") {
		p.expression(precCompare)
		return false
	}
	return constant
}

func (p *Parser) collation() {
	if !p.peek().isLabel() {
		p.unexpected()
	}
	p.emit(Quote(p.next().name()))
}

func (p *Parser) inList() (harmless bool) {
	switch {
	case p.peek().key == "(" && p.ahead(1).key == ")":
		p.expect("(")
		p.expect(")")
		return true
	case !p.peek().isLabel():
		return p.parenthesized().harmless
	case !p.scope.Subqueries:
		p.refuse(errcode.Denied, "a table after IN is not allowed; write a list in parentheses")
		return false
	}
	p.Nested = true
	p.emit(Quote(p.next().name()))
	if p.accept("(") {
		p.list(p.whole)
		p.expect(")")
	}
	return false
}

func (p *Parser) operand() traits {
	t := p.peek()
	switch {
	case t.kind == parameter:
		p.emitParameter(p.next())
		return traits{constant: true, harmless: true}
	case t.kind == number || t.kind == text || t.kind == blob || t.key == "null":
		p.emit(p.next().raw)
		return traits{constant: true, harmless: true}
	case t.key == "(":
		return p.parenthesized()
	case p.accept("-", "+", "~"):
		return traits{harmless: p.expression(precUnary).harmless}
	case p.accept("not"):
		return traits{harmless: p.expression(precNot).harmless}
	case p.accept("current_date", "current_time", "current_timestamp"):
	case p.accept("case"):
		p.cases()
	case p.accept("exists"):
		p.expect("(")
		p.subquery()
	case !t.isName():
		p.unexpected()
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
		p.subquery()
		return traits{}
	}
	n := p.expression(precOr)
	for p.accept(",") {
		n = traits{harmless: p.expression(precOr).harmless && n.harmless}
	}
	p.expect(")")
	return n
}

func (p *Parser) atSubquery() bool {
	key := p.peek().key
	return key == "select" || key == "values" || key == "with"
}

// subquery reads from after the opening parenthesis.
func (p *Parser) subquery() {
	if !p.atSubquery() {
		p.unexpected()
	} else if !p.scope.Subqueries {
		p.refuse(errcode.Denied, "subqueries are not allowed")
	}
	p.Nested = true
	p.passOn(p.emitParameter)
	p.expect(")")
}

// reference resolves a name: a column first, then a result's alias.
func (p *Parser) reference() traits {
	t := p.next()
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

func (p *Parser) call() {
	name := Fold(p.next().name())
	p.checkFunction(name)
	p.emit(Quote(name))
	p.expect("(")
	if !p.accept("*") && p.peek().key != ")" {
		p.accept("distinct", "all")
		p.list(p.whole)
		p.innerOrder()
	}
	p.expect(")")
	if p.ahead(1).key == "(" && p.accept("filter") {
		p.expect("(")
		p.expect("where")
		p.whole()
		p.expect(")")
	}
	if p.ahead(1).key == "(" && p.accept("over") {
		p.window()
	}
}

// innerOrder reads the ORDER BY of an aggregate or a window, if there is one.
func (p *Parser) innerOrder() {
	if p.accept("order") {
		p.expect("by")
		p.list(func() {
			p.whole()
			p.direction()
		})
	}
}

func (p *Parser) direction() {
	if p.accept("asc", "desc"); p.accept("nulls") {
		p.expect("first", "last")
	}
}

func (p *Parser) window() {
	p.expect("(")
	if p.accept("partition") {
		p.expect("by")
		p.list(p.whole)
	}
	p.innerOrder()
	if p.accept("rows", "range", "groups") {
		p.frame()
	}
	p.expect(")")
}

func (p *Parser) frame() {
	if p.accept("between") {
		p.frameBound()
		p.expect("and")
	}
	p.frameBound()
	switch {
	case !p.accept("exclude"):
	case p.accept("no"):
		p.expect("others")
	case p.accept("current"):
		p.expect("row")
	default:
		p.expect("group", "ties")
	}
}

func (p *Parser) frameBound() {
	if p.accept("current") {
		p.expect("row")
		return
	}
	if !p.accept("unbounded") {
		p.whole()
	}
	p.expect("preceding", "following")
}
