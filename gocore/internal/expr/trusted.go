package expr

import (
	"strings"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/principal"
)

// Trusted rewrites SQL that a provider's owner wrote, which may be anything
// that stays inside its parentheses. Its parameters are numbered after base.
func Trusted(clause, source string, base int) (string, Params, error) {
	p := Parser{base: base}
	sql := p.rewrite(clause, source, p.emitParameter)
	return sql, p.Params, p.err
}

// Filter is [Trusted] for a policy's row filter, whose parameters are :uid and
// :app. The one that does not apply to the caller is NULL, which equals nothing.
func Filter(source string, caller principal.ID) (string, error) {
	uid, app := caller.Name(), "NULL"
	if caller.App != "" {
		uid, app = "NULL", "'"+strings.ReplaceAll(caller.App, "'", "''")+"'"
	}
	p := Parser{inFilter: true}
	sql := p.rewrite("filter", source, func(t token) {
		switch t.raw {
		case ":uid":
			p.emit(uid)
		case ":app":
			p.emit(app)
		default:
			p.refuse(errcode.Invalid, "its only parameters are :uid and :app, not %.40q", t.raw)
		}
	})
	return sql, p.err
}

func (p *Parser) rewrite(clause, source string, emitParameter func(token)) string {
	if !p.begin(clause, source) {
		p.refuse(errcode.Invalid, "it is empty")
	}
	p.passOn(emitParameter)
	return p.finish()
}

// A Mapping is one entry of a provider's own list of result columns.
type Mapping struct {
	Name   string // what callers call it
	SQL    string
	Table  string // the qualifier, if SQL is table.column
	Column string // set if SQL is one column and no more
}

// ReadMapping reads "column", "table.column" or "expression AS name".
func ReadMapping(entry string) (Mapping, error) {
	var m Mapping
	tokens, err := lex(entry)
	if err != nil {
		return m, err
	}
	n := len(tokens) - 1
	named := n > 2 && tokens[n-2].key == "as" && tokens[n-1].isLabel()
	if n > 0 {
		m.Name = tokens[n-1].name()
	}
	if named {
		n -= 2
	}
	switch {
	case n == 1 && tokens[0].isName():
		m.Column = tokens[0].name()
	case n == 3 && tokens[0].isName() && tokens[1].key == ".":
		m.Table, m.Column = tokens[0].name(), tokens[2].name()
	case !named:
		return m, errcode.Invalid.Errorf("the column %q needs a name: add AS", entry)
	}
	m.SQL, err = Fixed("column", entry[:tokens[n].at])
	return m, err
}

// Fixed is [Trusted] for SQL that may have no parameters.
func Fixed(clause, source string) (string, error) {
	var p Parser
	sql := p.rewrite(clause, source, func(token) { p.refuse(errcode.Invalid, "it cannot have parameters") })
	return sql, p.err
}
