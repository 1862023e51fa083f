package expr

import (
	"slices"

	"github.com/transom/transom/errcode"
)

// An Outline is what the text of one SELECT, INSERT, UPDATE or DELETE says.
//
// SQLite's authorizer alone would not do: it is not told of the columns in
// USING or NATURAL, and a statement can fail in a telling way before it is asked.
type Outline struct {
	SQL     string          // without EXPLAIN or a final semicolon
	Explain string          // [ExplainProgram], [ExplainPlan] or nothing
	Writes  bool            // it is not a SELECT
	Target  string          // the table that it writes
	Tables  []string        // the tables, views and table-valued functions that it reads
	Defines []string        // the folded names of its common table expressions
	Calls   map[string]bool // the folded names that come before a parenthesis: its functions, and more
	Params  Params
}

// A withScope holds the names that one WITH defines. They hide tables.
type withScope struct {
	defined map[string]bool
	outer   *withScope
}

func (s *withScope) defines(folded string) bool {
	for ; s != nil; s = s.outer {
		if s.defined[folded] {
			return true
		}
	}
	return false
}

// A level is the state inside one pair of parentheses.
type level struct {
	names  *withScope
	inFrom bool // a comma is followed by a table
	inWith bool // a comma is followed by a definition
}

type mention struct {
	name  string
	scope *withScope // nil if the name can only be a table's
}

// A survey walks a statement's tokens and notes each place where a table can
// stand. It leaves the rest of the grammar to SQLite.
type survey struct {
	Parser
	Outline Outline
	level
	outer    []level
	verb     string
	leading  *withScope // what a WITH before the verb defines
	mentions []mention
}

var (
	verbs    = set("select values insert replace update delete")
	endsFrom = set("select values where group having order limit union intersect except returning set")
)

// What may come before a statement.
const (
	ExplainProgram = "EXPLAIN "
	ExplainPlan    = "EXPLAIN QUERY PLAN "
)

// ReadStatement reads one statement, and refuses any but the four kinds. It
// reads a PRAGMA that describes the schema as a SELECT of its function.
func ReadStatement(sql string) (Outline, error) {
	s := survey{Outline: Outline{Calls: map[string]bool{}}}
	if !s.begin("statement", sql) {
		s.refuse(errcode.Invalid, "it is empty")
	}
	if s.skip("pragma") {
		sql = s.pragma()
		s.begin("statement", sql)
	}
	from := s.explain()
	if key := s.peek().key; s.peek().kind == end {
		s.unexpected()
	} else if key != "with" && !verbs[key] {
		s.refuse(errcode.Denied, "only SELECT, INSERT, UPDATE and DELETE are allowed, not %.40q", s.peek().raw)
	}
	if s.peek().key == "with" {
		s.with()
	}
	for s.peek().kind != end && s.peek().key != ";" {
		s.step()
	}
	s.Outline.SQL = sql[from:s.peek().at]
	s.last()
	for _, m := range s.mentions {
		if !m.scope.defines(Fold(m.name)) {
			s.Outline.Tables = append(s.Outline.Tables, m.name)
		}
	}
	slices.Sort(s.Outline.Tables)
	s.Outline.Tables = slices.Compact(s.Outline.Tables)
	s.Outline.Params = s.Params
	return s.Outline, s.err
}

// explain reads an EXPLAIN, if there is one, and gives the place where the statement itself begins.
func (s *survey) explain() int {
	if !s.skip("explain") {
		return 0
	}
	if s.Outline.Explain = ExplainProgram; s.skip("query") {
		s.expect("plan")
		s.Outline.Explain = ExplainPlan
	}
	return s.peek().at
}

// last checks that nothing follows the statement.
func (s *survey) last() {
	if t := s.peek(); t.kind != end && t.key != ";" {
		s.unexpected()
	}
	for s.skip(";") {
	}
	if s.peek().kind != end {
		s.refuse(errcode.Invalid, "only one statement is allowed")
	}
}

func (s *survey) step() {
	t := s.next()
	if s.verb == "" && len(s.outer) == 0 && verbs[t.key] {
		s.start(t.key)
		return
	}
	if t.isName() && s.peek().key == "(" {
		s.Outline.Calls[Fold(t.name())] = true
	}
	switch {
	case t.kind == parameter:
		s.out = s.out[:0]
		s.emitParameter(t)
	case t.key == "(":
		s.open()
	case t.key == ")":
		s.close()
	case t.key == "distinct":
		s.skip("from") // IS DISTINCT FROM
	case t.key == "," && s.inWith:
		s.define()
	case t.key == "from" || t.key == "join" || t.key == "," && s.inFrom:
		s.source()
	case t.key == "in" && s.peek().key != "(":
		s.mention()
	case t.key == "window" && s.peek().isLabel() && s.ahead(1).key == "as":
		s.inFrom = false
	case endsFrom[t.key]:
		s.inFrom, s.inWith = false, false
	}
	// A WITH inside an INSERT reaches to the end of its SELECT only.
	if len(s.outer) == 0 && s.Outline.Writes && (t.key == "returning" || t.key == "on" && s.peek().key == "conflict") {
		s.names = s.leading
	}
}

// start reads from the verb through the table that it writes.
func (s *survey) start(verb string) {
	s.verb, s.leading, s.inWith = verb, s.names, false
	if verb == "select" || verb == "values" {
		return
	}
	if s.skip("or") {
		s.next()
	}
	if verb == "delete" {
		s.expect("from")
	} else if verb != "update" {
		s.expect("into")
	}
	s.Outline.Writes = true
	s.Outline.Target, _ = s.tableName()
	if verb != "insert" && verb != "replace" {
		return
	}
	if s.skip("as") {
		s.next()
	}
	if s.skipColumns(); s.peek().key == "with" {
		s.with()
	}
}

// skipColumns passes over a list of names in parentheses, if there is one.
func (s *survey) skipColumns() {
	if s.skip("(") {
		for s.peek().isLabel() || s.peek().key == "," {
			s.next()
		}
		s.expect(")")
	}
}

func (s *survey) open() {
	if len(s.outer) == MaxDepth {
		s.refuse(errcode.Limit, "it nests deeper than the limit of %d levels", MaxDepth)
	}
	s.outer = append(s.outer, s.level)
	s.level = level{names: s.names}
	if s.peek().key == "with" {
		s.with()
	}
}

func (s *survey) close() {
	if len(s.outer) == 0 {
		s.refuse(errcode.Invalid, "a parenthesis closes that was not opened")
		return
	}
	s.level, s.outer = s.outer[len(s.outer)-1], s.outer[:len(s.outer)-1]
}

func (s *survey) with() {
	s.next()
	s.skip("recursive")
	s.names, s.inWith = &withScope{defined: map[string]bool{}, outer: s.names}, true
	s.define()
}

func (s *survey) define() {
	if !s.peek().isLabel() {
		s.unexpected()
	}
	name := Fold(s.next().name())
	s.skipColumns()
	s.expect("as") // else WITH is a column's name, and this is no definition
	s.names.defined[name] = true
	s.Outline.Defines = append(s.Outline.Defines, name)
}

// source reads the start of one item in a FROM list.
func (s *survey) source() {
	for s.inFrom = true; s.skip("("); s.inFrom = true {
		if s.open(); s.inWith || s.atSubquery() {
			return
		}
	}
	s.mention()
}

func (s *survey) mention() {
	m := mention{scope: s.names}
	var qualified bool
	if m.name, qualified = s.tableName(); qualified {
		m.scope = nil
	}
	s.mentions = append(s.mentions, m)
}

func (s *survey) tableName() (name string, qualified bool) {
	if qualified = s.ahead(1).key == "."; qualified {
		if schema := s.next().name(); Fold(schema) != "main" {
			s.refuse(errcode.NotFound, "no database %.40q", schema)
		}
		s.next()
	}
	if !s.peek().isLabel() {
		s.unexpected()
	}
	return s.next().name(), qualified
}
