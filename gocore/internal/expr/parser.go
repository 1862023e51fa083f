package expr

import (
	"strings"

	"github.com/transom/transom/errcode"
)

// maxOutput bounds what one clause may grow to as aliases and stars are written out.
const maxOutput = 8 * MaxLength

// maxSpent bounds the work on one statement; see [Parser.spend].
const maxSpent = 8 * maxOutput

// What a step of work counts for, in bytes.
const (
	lookCost   = 16  // looking at a token, a table or a result
	resultCost = 256 // keeping a result, or trying a sort key
)

// A ScopeColumn is a name that a caller may use.
type ScopeColumn struct {
	Name       string
	Label      string // the name of its result column, when that is not Name
	Extra      bool   // left out of *, as the rowid is
	Computed   bool   // reading it runs an expression, which might fail
	Searchable bool   // MATCH on it is answered by a full-text index
}

// Alias is the column's name as a result of a subquery. SQLite would rename one
// called true or false.
func (c *ScopeColumn) Alias() string {
	if SameName(c.Name, "true") || SameName(c.Name, "false") {
		return "\x01" + c.Name
	}
	return c.Name
}

// A Scope is all that a caller's text may refer to.
type Scope struct {
	Table      string
	Columns    []ScopeColumn
	Function   func(folded string) bool // reports whether a function may be called
	Subqueries bool                     // pass subqueries on unresolved; see [Parser.Nested]
}

// NoColumn is the error for a column that is missing, or hidden.
func NoColumn(column, table string) error {
	return errcode.NotFound.Errorf("no column %.200q in %.200q", column, table)
}

// A Parser reads the clauses of one statement, in the order in which SQL has
// them. It writes every column as `table`.`column` and every parameter as ?N.
// After the first fault it does nothing, and Err has the cause.
type Parser struct {
	Params Params
	Used   []bool // for each column of the scope, whether a clause names it
	Nested bool   // there was a subquery, whose tables are still to be checked

	// Wrapped is set, before any clause is read, if the table will be a subquery
	// that gives each column its [ScopeColumn.Alias].
	Wrapped bool
	// Unlifted is set, before any clause is read, to leave every [Prelude] empty.
	Unlifted bool

	scope   Scope
	columns map[string]int // by folded name
	results []resultColumn
	aliases map[string]int // indexes results, by folded name
	base    int            // added to each parameter's number
	err     error

	inFilter bool        // the text is a policy's row filter
	rewriter *rewriter   // set if the text is a whole statement, whose names it resolves
	uses     []*fromItem // the table of each column that a whole statement has named
	spent    int         // bytes, in all clauses, and other work as if it were bytes
	coined   int         // how many newName has given

	// Counts of what has been read. They show whether an expression holds any.
	varying    int // things that may differ from row to row
	aggregates int
	collations int

	// The clause being read.
	clause string
	source string
	tokens []token
	depth  int
	out    []byte
}

// NewParser starts on a statement whose first base parameters are not the caller's.
func NewParser(scope Scope, base int) *Parser {
	n := len(scope.Columns)
	p := &Parser{scope: scope, base: base, Used: make([]bool, n), columns: make(map[string]int, n)}
	for i, c := range scope.Columns {
		p.columns[Fold(c.Name)] = i
	}
	return p
}

// Err is the first fault in any clause.
func (p *Parser) Err() error { return p.err }

// begin starts on a clause, and reports whether it has anything to read.
func (p *Parser) begin(clause, source string) bool {
	p.clause, p.source, p.out = clause, source, p.out[:0]
	if p.err != nil || source == "" {
		return false
	}
	var err error
	if p.tokens, err = lex(source); err != nil {
		p.fail(errcode.Of(err).Errorf("bad %s: %w", clause, err))
	}
	return p.peek().kind != end
}

// finish ends a clause and gives what was written.
func (p *Parser) finish() string {
	if p.peek().kind != end {
		p.unexpected()
	}
	return p.since(0)
}

// fail records a fault and drops the input, so that every loop comes to its end.
func (p *Parser) fail(err error) {
	if p.err == nil {
		p.err = err
	}
	p.tokens = nil
}

func (p *Parser) refuse(code errcode.Code, format string, args ...any) {
	if p.err == nil {
		p.fail(code.Errorf("bad "+p.clause+": "+format, args...))
	}
}

func (p *Parser) unexpected() {
	if t := p.peek(); t.kind == end {
		p.refuse(errcode.Invalid, "it ends too soon")
	} else {
		p.refuse(errcode.Invalid, "unexpected %.40q at byte %d", t.raw, t.at+1)
	}
}

func (p *Parser) ahead(n int) token {
	if n < len(p.tokens) {
		return p.tokens[n]
	}
	return token{at: len(p.source)}
}

func (p *Parser) peek() token { return p.ahead(0) }

func (p *Parser) next() token {
	t := p.peek()
	if t.kind != end {
		p.tokens = p.tokens[1:]
	}
	return t
}

// skip drops the next token if it is this word or symbol.
func (p *Parser) skip(key string) bool {
	found := p.peek().key == key
	if found {
		p.next()
	}
	return found
}

// accept copies the next token if it is one of these words or symbols.
func (p *Parser) accept(keys ...string) bool {
	for _, key := range keys {
		if p.skip(key) {
			p.emit(key)
			return true
		}
	}
	return false
}

func (p *Parser) expect(keys ...string) {
	if !p.accept(keys...) {
		p.unexpected()
	}
}

// emit writes a token. The space before it keeps two from ever reading as one.
func (p *Parser) emit(s string) {
	if len(p.out)+len(s) > maxOutput {
		p.refuse(errcode.Limit, "written out, it passes the limit of %d bytes", maxOutput)
	} else if p.spend(len(s)) {
		p.out = append(append(p.out, ' '), s...)
	}
}

// spend counts n bytes of writing, or work that costs as much, and reports
// whether the text is still within bounds. Short text can ask for much of either.
func (p *Parser) spend(n int) bool {
	if p.spent += n; p.spent > maxSpent {
		p.refuse(errcode.Limit, "it is too complex: writing it out passes the limit of %d bytes", maxSpent)
	}
	return p.spent <= maxSpent
}

func (p *Parser) since(mark int) string {
	return strings.TrimPrefix(string(p.out[mark:]), " ")
}

func (p *Parser) textAt(at textRange) string {
	return strings.TrimPrefix(string(p.out[at.from:at.to]), " ")
}

// list reads items parted by commas.
func (p *Parser) list(item func()) {
	for item(); p.accept(","); {
		item()
	}
}

func (p *Parser) emitColumn(i int) {
	p.Used[i] = true
	name := p.scope.Columns[i].Name
	if p.Wrapped {
		name = p.scope.Columns[i].Alias()
	}
	p.emit(Quote(p.scope.Table) + "." + Quote(name))
}

func (p *Parser) emitParameter(t token) {
	n, err := p.Params.add(t.raw)
	if err != nil {
		p.refuse(errcode.Invalid, "%w", err)
	}
	p.emit(Param(p.base + n))
}

// passOn copies tokens up to the end, or to a parenthesis that closes one
// opened earlier. It resolves no names.
func (p *Parser) passOn(emitParameter func(token)) {
	depth := 0
	for t := p.peek(); t.kind != end && t.key != ";" && (t.key != ")" || depth > 0); t = p.peek() {
		switch p.next(); t.kind {
		case parameter:
			emitParameter(t)
		case quoted:
			p.emit(Quote(t.name()))
		default:
			// SQLite would turn a bare EXISTS into a join, which it may put after the caller's own tables.
			if t.key == "exists" && p.inFilter {
				p.emit("+")
			}
			p.emit(t.raw)
		}
		switch t.key {
		case "(":
			depth++
		case ")":
			depth--
		}
	}
	if depth > 0 {
		p.unexpected()
	}
}
