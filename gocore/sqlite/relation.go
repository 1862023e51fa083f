package sqlite

import (
	"context"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/internal/expr"
	"github.com/transom/transom/gocore/sqlite/internal/engine"
	"github.com/transom/transom/gocore/sqlite/internal/schema"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
	"github.com/transom/transom/internal/principal"
)

// A relation is the rows and columns that one caller sees of one table. Both
// [Builder] and [Provider] make their statements from one. Once in use it is
// not changed, and may be shared.
type relation struct {
	db    *engine.DB
	table *schema.Table
	from  string // the table and its joins, in SQL

	scope  expr.Scope
	fields []field         // one for each of scope.Columns
	unseen []string        // result columns that only the owner's SQL may name
	hidden map[string]bool // folded

	key       []keyColumn
	keyHidden bool
	oneRow    bool // the caller may read no row but the one that it names

	filters []string // the policy's conditions
	where   []string // a Builder's conditions, on the parameters in args
	args    []any
	tail    string // a Builder's GROUP BY, ORDER BY and LIMIT
	shaped  bool   // there is more to it than some rows and columns of the table
	mapped  bool   // the provider chose its columns

	unlifted bool // see [expr.Parser.Unlifted]

	// guardKey tells apart relations that could judge the same SQL differently.
	guardKey string
	// nested vets a statement with subqueries. It is set if scope allows them.
	nested func(ctx context.Context, sql string) (*sqlconn.Guard, error)
	// discreet keeps what the caller cannot see out of error messages.
	discreet bool
}

// A field is where a column that callers see comes from.
type field struct {
	sql    string
	stored string // the table's column that takes writes to it, if there is one
}

func qualify(table, column string) string { return expr.Quote(table) + "." + expr.Quote(column) }

func newRelation(db *engine.DB, t *schema.Table) *relation {
	return &relation{
		db: db, table: t, from: expr.Quote(t.Name), key: keyOf(t),
		scope: expr.Scope{Table: t.Name, Function: expr.Listed},
	}
}

func callerOf(access content.Access) principal.ID {
	return principal.Of(access.Caller().UID, access.App())
}

// restrict applies a policy's restriction. It comes before any column is added.
func (r *relation) restrict(limits content.Restriction, caller principal.ID) error {
	for _, source := range limits.Filters {
		filter, err := expr.Filter(source, caller)
		if err != nil {
			return err
		}
		r.filters = append(r.filters, filter)
	}
	if len(limits.HideColumns) > 0 {
		r.hidden = make(map[string]bool, len(limits.HideColumns))
	}
	for _, name := range limits.HideColumns {
		if name = expr.Fold(name); slices.Contains(rowIDNames, name) && r.table.Column(name) == nil {
			r.hidden[expr.Fold(r.table.RowID)] = true
		}
		r.hidden[name] = true
	}
	r.guardKey += strconv.Quote(strings.Join(slices.Sorted(maps.Keys(r.hidden)), "\x00"))
	if len(r.hidden) == 0 && !r.filtered() {
		return nil
	}
	r.keyHidden = slices.ContainsFunc(r.key, func(k keyColumn) bool { return r.hides(k.name) || k.rowID && r.hidesRowID() })
	// A search reaches every column, and a ranking is made from every row.
	allowed, hides := r.scope.Function, slices.ContainsFunc(r.table.Columns, func(c schema.Column) bool { return r.hides(c.Name) })
	r.scope.Function = func(name string) bool {
		return allowed(name) && (!slices.Contains(searchFunctions, name) || name == "match" && !hides)
	}
	return nil
}

var searchFunctions = []string{"match", "bm25", "matchinfo"}

var rowIDNames = []string{"rowid", "_rowid_", "oid"}

func (r *relation) hides(column string) bool {
	return len(r.hidden) > 0 && r.hidden[expr.Fold(column)]
}

// hidesRowID allows for virtual tables such as rtree, whose first column is the rowid.
func (r *relation) hidesRowID() bool {
	t := r.table
	return t.RowID != "" && (r.hides(t.RowID) || t.Kind == schema.Virtual && !isFullText(t) && r.hides(t.Columns[0].Name))
}

func (r *relation) add(c expr.ScopeColumn, f field) {
	r.scope.Columns, r.fields = append(r.scope.Columns, c), append(r.fields, f)
}

// addTableColumns adds all that the caller may see of the table's own.
func (r *relation) addTableColumns() {
	t := r.table
	fullText := isFullText(t)
	hides := slices.ContainsFunc(t.Columns, func(c schema.Column) bool { return r.hides(c.Name) })
	for _, c := range t.Columns {
		// A full-text table is searched through the column that bears its name.
		search := fullText && expr.Fold(c.Name) == expr.Fold(t.Name)
		if r.hides(c.Name) || c.Hidden && (hides || r.keyHidden || r.filtered() && !search) {
			continue
		}
		f := field{sql: qualify(t.Name, c.Name), stored: c.Name}
		if search {
			f.stored = "" // a write to it is a command to the whole index
		}
		r.add(expr.ScopeColumn{
			Name: c.Name, Extra: c.Hidden, Computed: c.Generated || t.Kind == schema.View,
			Searchable: search || fullText && !c.Hidden,
		}, f)
	}
	if t.RowID == "" || r.hidesRowID() {
		return
	}
	label := "rowid"
	if t.Column(t.RowID) != nil {
		label = t.RowID
	}
	for _, name := range rowIDNames {
		if t.Column(name) == nil || r.hides(name) {
			r.add(expr.ScopeColumn{Name: name, Label: label, Extra: true}, field{qualify(t.Name, t.RowID), t.RowID})
		}
	}
}

// checkFilters compiles the policy's conditions.
func (r *relation) checkFilters(ctx context.Context) error {
	if len(r.filters) == 0 {
		return nil
	}
	_, err := r.db.Describe(ctx, sqlconn.Statement{SQL: r.subset(nil, nil, r.filters)})
	return err
}

// vetFilters is checkFilters for a caller, who is not to learn what a filter names.
func (r *relation) vetFilters(ctx context.Context) error {
	err := r.checkFilters(ctx)
	if errcode.Of(err) == errcode.Invalid || errcode.Of(err) == errcode.NotFound {
		return errcode.Denied.Errorf("the policy's row filter does not fit %q", r.table.Name)
	}
	return err
}

// filtered reports whether the table has rows that the caller must learn nothing of.
func (r *relation) filtered() bool { return r.oneRow || len(r.filters)+len(r.where) > 0 }

// direct reports whether a caller's clauses can stand in a SELECT of the table itself.
func (r *relation) direct() bool { return !r.shaped && !r.filtered() && len(r.hidden) == 0 }

// conditions gives all that limits the rows. If keyParam is not 0, it is the
// first of the parameters that hold a row's key.
func (r *relation) conditions(keyParam int) []string {
	terms := slices.Concat(r.where, r.filters)
	for i := 0; keyParam > 0 && i < len(r.key); i++ {
		terms = append(terms, r.key[i].condition(r.table.Name, expr.Param(keyParam+i)))
	}
	return terms
}

// subset selects the given results and the used columns, under the names that
// callers know. The owner's SQL stays in here, out of reach of a caller's aliases.
func (r *relation) subset(results []string, used []bool, conditions []string) string {
	results = slices.Clone(results)
	for i, f := range r.fields {
		if r.mapped || used != nil && used[i] {
			results = append(results, f.sql+" AS "+expr.Quote(r.scope.Columns[i].Alias()))
		}
	}
	if results = append(results, r.unseen...); len(results) == 0 {
		results = []string{"NULL"}
	}
	return "SELECT " + strings.Join(results, ", ") + " FROM " + r.from + whereClause(conditions)
}

// selection writes the FROM and WHERE that pick a caller's rows out of subset.
//
// SQLite tries terms in any order, so a term that can fail might do so on a
// row outside the filter, and tell the caller of it. Such terms go outside a
// subquery with an OFFSET, which SQLite never merges or pushes terms into.
// The SELECT needs what [relation.prelude] gives.
func (r *relation) selection(subset string, c expr.Condition) string {
	as := " AS " + expr.Quote(r.scope.Table)
	from := " FROM (" + subset + r.tail + ")" + as
	switch {
	case !r.filtered():
		return from + whereClause(c.Terms)
	case len(c.Other) == 0:
		return from + whereClause(c.Harmless)
	}
	return " FROM (SELECT *" + from + whereClause(c.Harmless) + " LIMIT -1 OFFSET 0)" + as + whereClause(c.Other)
}

// prelude gives the parts of a selection that are computed before any row is read.
func (r *relation) prelude(c expr.Condition) expr.Prelude {
	if !r.filtered() {
		return expr.Prelude{}
	}
	return c.Prelude
}

// withoutPrelude gives the same relation, for a plan to fall back on if its prelude fails.
func (r relation) withoutPrelude() *relation {
	r.unlifted = true
	return &r
}

func whereClause(terms []string) string {
	if len(terms) == 0 {
		return ""
	}
	return " WHERE (" + strings.Join(terms, ") AND (") + ")"
}

func clause(keyword, sql string) string {
	if sql == "" {
		return ""
	}
	return " " + keyword + " " + sql
}

// moduleOf gives a virtual table's module and the words after it.
func moduleOf(t *schema.Table) (module string, args []string) {
	if t.Kind != schema.Virtual {
		return "", nil
	}
	words := expr.Words(t.SQL) // CREATE VIRTUAL TABLE name USING module
	if len(words) < 6 {
		return "", nil
	}
	return words[5], words[6:]
}

func isFullText(t *schema.Table) bool {
	module, _ := moduleOf(t)
	return module == "fts3" || module == "fts4" || module == "fts5"
}
