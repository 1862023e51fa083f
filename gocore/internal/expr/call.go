package expr

func (p *Parser) call() {
	name := Fold(p.next().name())
	p.checkFunction(name)
	p.emit(Quote(name))
	p.expect("(")
	args := 0
	if !p.accept("*") && p.peek().key != ")" {
		p.accept("distinct", "all")
		p.list(func() { p.whole(); args++ })
		p.innerOrder()
	}
	p.expect(")")
	aggregate := aggregates[name] && (args < 2 || name != "min" && name != "max")
	if aggregate {
		p.aggregates++
	}
	if aggregate || unsteady[name] || !Listed(name) {
		p.varying++
	}
	if p.ahead(1).key == "(" && p.accept("filter") {
		p.expect("(")
		p.expect("where")
		p.whole()
		p.expect(")")
	}
	if p.ahead(1).key == "(" && p.accept("over") {
		p.window()
	} else if p.rewriter != nil && p.ahead(1).isName() && p.accept("over") {
		p.emit(Quote(p.next().name()))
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

var startsWindow = set("partition rows range groups")

func (p *Parser) window() {
	p.expect("(")
	if t := p.peek(); p.rewriter != nil && t.isName() && !startsWindow[t.key] {
		p.emit(Quote(p.next().name()))
	}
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
