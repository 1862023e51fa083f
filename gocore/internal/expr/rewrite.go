package expr

// A whole statement that uses a restricted table is written out afresh.
//
// Every name in it is resolved here, against what the caller may see, and is
// written with its table's alias. So a hidden column is a missing one. Each use
// of a restricted table becomes a common table expression of the visible rows
// and columns, which SQLite merges into the query, indexes and all. The
// caller's own common table expressions are renamed, so that none can stand in
// for a table that a filter reads. barrier.go keeps the caller's expressions
// off the rows that a filter removes.

import (
	"strconv"
	"strings"

	"github.com/transom/transom/errcode"
)

// maxItems bounds the tables that a statement names.
const maxItems = 1000

// A ShownTable is a table, view or table-valued function as one caller sees it.
type ShownTable struct {
	Name     string
	Columns  []ScopeColumn
	Identity []string // the table's own columns that tell its rows apart, visible or not

	// Rows writes a SELECT of the visible rows. It has the given results, and
	// each used column under its [ScopeColumn.Alias].
	Rows      func(results []string, used []bool) string
	Wrapped   bool     // the caller must read it through Rows
	Filtered  bool     // it has rows that the caller must learn nothing of
	Truthful  bool     // its filter says TRUE or FALSE, which a column of that name would capture
	Arguments []string // if it is Wrapped, the columns that a function's arguments are compared with

	Stored   func(column string) (string, error) // gives the table's own column that takes a write
	Inserted []string                            // the columns of an INSERT that lists none

	index map[string]int // of Columns, by folded name
}

// A Showing is all that a whole statement may refer to.
type Showing struct {
	// Table finds a table. If it is called as a function whose first argument
	// is a string, argument is that string.
	Table    func(name, argument string) (*ShownTable, error)
	Function func(folded string) bool
	Unlifted bool // see [Parser.Unlifted]
}

// A Rewritten statement does on the real tables what a caller's would do on the visible ones.
type Rewritten struct {
	Params  Params
	Defines []string // the common table expressions that hold the caller's text

	Conflict    string // what a write has after OR, in lower case
	Lifted      bool   // it has a [Prelude]
	ReadsTarget bool   // the caller names a column of the rows that it writes
	Identities  int    // the result ends in this many columns, which identify a row that must be inside the filter

	head, tail string // before and after the place for OR
}

// SQL gives the statement. A write gets the given way to resolve conflicts, if any.
func (w *Rewritten) SQL(conflict string) string {
	return w.head + prefixed(" OR ", conflict) + w.tail
}

type rewriter struct {
	Parser
	Rewritten
	showing Showing

	frame       *nameFrame   // the SELECT being read
	with        *commonScope // the common table expressions that it can use
	definitions []string     // of the one WITH that is written
	wrapped     []*fromItem
	items       int
	lastLabel   string // of the latest column, as a result would have it
	lastName    string // of the latest column, as the caller spelt it

	truthful, namesTruth bool
}

// Rewrite writes a statement that [ReadStatement] has read for the tables as they are shown.
func Rewrite(o Outline, showing Showing) (*Rewritten, error) {
	r := &rewriter{showing: showing, frame: &nameFrame{}}
	r.rewriter, r.scope.Function, r.Unlifted = r, showing.Function, showing.Unlifted
	r.begin("statement", o.SQL)
	r.numberParameters()
	if o.Writes {
		r.commonTables()
		r.write()
	} else {
		r.tail = r.query(true).sql
	}
	r.finish()
	if r.truthful && r.namesTruth {
		r.refuse(errcode.Unsupported, "a column or result named TRUE or FALSE cannot be used with these tables")
	}
	for i := 0; r.err == nil && i < len(r.wrapped); i++ {
		definition := r.wrapped[i].definition()
		r.spend(len(definition))
		r.definitions = append(r.definitions, definition)
	}
	if r.err != nil {
		return nil, r.err
	}
	if n := r.Parser.Params.Len(); n > 0 { // the text that had the last one may have been left out
		r.definitions = append(r.definitions, Quote(r.newName())+" AS (SELECT "+Param(n)+")")
	}
	w := r.Rewritten
	w.head, w.Params = withClause(r.definitions)+w.head, o.Params
	w.Params.prefixes = r.Parser.Params.prefixes
	return &w, nil
}

// numberParameters is needed because clauses are not read in the order in which they stand.
func (r *rewriter) numberParameters() {
	for i, t := range r.tokens {
		if t.kind == parameter {
			n, _ := r.Parser.Params.add(t.raw) // ReadStatement has checked it
			r.tokens[i].raw = Param(n)
		}
	}
}

// aliasMark starts every alias that is written, so that a query plan shows which tables the caller named.
const aliasMark = "\x01as"

// newAlias gives a quoted name that no other table in the statement has.
func (r *rewriter) newAlias(name string) string {
	r.coined++
	return Quote(aliasMark + strconv.Itoa(r.coined) + ":" + name)
}

// CutAlias gives what follows the mark of an alias in a rewritten statement, if text starts with one.
func CutAlias(text string) (rest string, ok bool) {
	if rest, ok = strings.CutPrefix(text, aliasMark); ok {
		_, rest, _ = strings.Cut(rest, ":")
	}
	return rest, ok
}

// define adds a common table expression that holds the caller's text.
func (r *rewriter) define(name, body string) {
	r.Defines, r.definitions = append(r.Defines, name), append(r.definitions, Quote(name)+body)
}

// capture gives what read writes, and takes it out of the output.
func (r *rewriter) capture(read func()) string {
	mark := len(r.out)
	read()
	sql := r.since(mark)
	r.out = r.out[:mark]
	return sql
}

// A passage is text that is read later, once the names in it can be resolved.
type passage struct {
	tokens []token // from its start to the end of the statement
	rest   int     // how many of them follow it
}

// putOff passes over tokens up to a closing parenthesis, or one outside parentheses at which ends is true.
func (r *rewriter) putOff(ends func() bool) passage {
	from := r.tokens
	for depth := 0; r.peek().kind != end && (depth > 0 || r.peek().key != ")" && !ends()); {
		switch r.next().key {
		case "(":
			depth++
		case ")":
			depth--
		case "distinct":
			r.skip("from") // IS DISTINCT FROM
		case ".":
			r.next() // a column may be named as a keyword is
		}
	}
	r.spend(len(from) - len(r.tokens))
	return passage{from, len(r.tokens)}
}

// inParentheses puts off what stands in the parentheses that come next.
func (r *rewriter) inParentheses() passage {
	r.drop("(")
	inner := r.putOff(func() bool { return false })
	r.drop(")")
	return inner
}

// resume has read take all of a passage.
func (r *rewriter) resume(text passage, read func()) {
	if r.err != nil {
		return
	}
	later := r.tokens
	r.tokens = text.tokens
	if read(); len(r.tokens) != text.rest {
		r.unexpected()
	}
	if r.err == nil {
		r.tokens = later
	}
}

// drop is expect for a token that is not to be written.
func (r *rewriter) drop(key string) {
	if !r.skip(key) {
		r.unexpected()
	}
}

func (r *rewriter) label() string {
	if !r.peek().isLabel() {
		r.unexpected()
	}
	return r.next().name()
}

// each reads items parted by commas, which it does not write.
func (r *rewriter) each(item func()) {
	for item(); r.skip(","); {
		item()
	}
}

// labels reads a list of names in parentheses.
func (r *rewriter) labels() (names []string) {
	r.drop("(")
	r.each(func() { names = append(names, r.label()) })
	r.drop(")")
	return names
}

func prefixed(prefix, sql string) string {
	if sql == "" {
		return ""
	}
	return prefix + sql
}

func quoteAll(names []string) string {
	quoted := make([]string, len(names))
	for i, name := range names {
		quoted[i] = Quote(name)
	}
	return strings.Join(quoted, ", ")
}
