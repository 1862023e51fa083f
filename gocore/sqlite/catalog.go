package sqlite

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/internal/expr"
	"github.com/transom/transom/gocore/sqlite/internal/engine"
	"github.com/transom/transom/gocore/sqlite/internal/schema"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// A tableCatalog is all that a [Provider] has worked out from one version of the
// schema. It is safe for concurrent use.
type tableCatalog struct {
	db       *engine.DB
	schema   *schema.Schema
	id       string // unlike that of any other catalog
	function func(string) bool
	policy   restrictions

	keys    map[*schema.Table][]keyColumn
	sources map[*schema.Table][]string // what a view or virtual table shows the data of, at any depth
	shadows map[*schema.Table]bool

	fits, misfits atomic.Bool // whether the policy fits this schema; neither until it is checked

	queries    planCache[*plan]
	insertions planCache[*insertion]
	changes    planCache[*change]
	statements planCache[*wholeStatement]
}

var catalogs atomic.Int64

func newCatalog(db *engine.DB, found *schema.Schema, function func(string) bool, policy restrictions) *tableCatalog {
	c := &tableCatalog{
		db: db, schema: found, id: strconv.FormatInt(catalogs.Add(1), 10), function: function, policy: policy,
		keys: map[*schema.Table][]keyColumn{}, sources: map[*schema.Table][]string{}, shadows: map[*schema.Table]bool{},
	}
	unlisted := map[*schema.Table][]string{}
	for _, t := range found.Tables {
		c.keys[t], unlisted[t] = keyOf(t), c.unlistedSources(t)
		if t.Kind == schema.Shadow || t.Kind == schema.Ordinary && c.seemsShadow(t) {
			c.shadows[t] = true
		}
	}
	for _, t := range found.Tables {
		if t.Kind == schema.View || t.Kind == schema.Virtual {
			c.sources[t] = c.sourcesOf(t, unlisted)
		}
	}
	return c
}

// seemsShadow goes by name where a virtual table's module is missing, since only that knows its shadow tables.
func (c *tableCatalog) seemsShadow(t *schema.Table) bool {
	for i := range len(t.Name) {
		if t.Name[i] != '_' {
			continue
		}
		if virtual := c.schema.Table(t.Name[:i]); virtual != nil && virtual.Kind == schema.Virtual && virtual.Err != nil {
			return true
		}
	}
	return false
}

// unlistedSources gives what t itself reads and its Reads leaves out.
func (c *tableCatalog) unlistedSources(t *schema.Table) []string {
	switch t.Kind {
	case schema.Virtual:
		return c.virtualSources(t)
	case schema.View:
		return slices.DeleteFunc(expr.Words(t.SQL), func(word string) bool { return !isSystem(word) || expr.Listed(word) })
	}
	return nil
}

func (c *tableCatalog) sourcesOf(t *schema.Table, unlisted map[*schema.Table][]string) (found []string) {
	seen := map[string]bool{}
	// Reads goes to any depth, so it need not be followed from a name that it gave.
	var add func(names []string, fromReads bool)
	add = func(names []string, fromReads bool) {
		for _, name := range names {
			if seen[name] {
				continue
			}
			seen[name], found = true, append(found, name)
			under := c.schema.Table(name)
			if add(unlisted[under], false); under != nil && !fromReads {
				add(under.Reads, true)
			}
		}
	}
	add(t.Reads, true)
	add(unlisted[t], false)
	return found
}

// virtualSources finds the tables that a virtual table's arguments name. For
// a module that is not known, any argument may be one.
func (c *tableCatalog) virtualSources(t *schema.Table) (names []string) {
	module, args := moduleOf(t)
	if isSystem(module) {
		return []string{module}
	}
	fullText := isFullText(t)
	for i, word := range args {
		named := c.schema.Table(word)
		if named != nil && !strings.HasPrefix(module, "rtree") && (!fullText || i >= 2 && args[i-2] == "content" && args[i-1] == "=") {
			names = append(names, named.Name)
		}
	}
	return names
}

// isSystem reports whether a name that the schema lacks is one by which SQLite tells of the file itself.
func isSystem(name string) bool {
	name = expr.Fold(name)
	return strings.HasPrefix(name, "sqlite_") || strings.HasPrefix(name, "pragma_") || name == "dbstat"
}

// noTable is the error for a table that is missing, or hidden. The host words its own the same.
func noTable(name string) error { return errcode.NotFound.Errorf("no table or view %q", name) }

// conceals reports whether t must seem to the caller not to exist. The URI is any of the provider's.
func (c *tableCatalog) conceals(access content.Access, uri content.URI, t *schema.Table) bool {
	if access.Owner() {
		return false
	}
	root := uri.Prefix(0)
	own := root.Append(t.Name)
	if c.shadows[t] || access.Hidden(own) {
		return true
	}
	restricted := func(name string) bool {
		under := c.schema.Table(name)
		if under == nil {
			return isSystem(name)
		}
		u := root.Append(under.Name)
		return c.shadows[under] || access.Hidden(u) || isRestricted(access, u)
	}
	// What a broken view reads is not known, and its error might name it.
	broken := t.Kind == schema.View && t.Err != nil && !access.ReadsAll()
	return (broken || slices.ContainsFunc(c.sources[t], restricted)) && !access.Named(own)
}

func isRestricted(access content.Access, table content.URI) bool {
	limits := access.Restriction(table)
	return len(limits.HideColumns)+len(limits.Filters) > 0
}

// table finds a table that the caller may know of, and that can be used.
func (c *tableCatalog) table(ctx context.Context, access content.Access, uri content.URI, name string) (*schema.Table, error) {
	if err := c.checkFit(ctx, access); err != nil {
		return nil, err
	}
	t := c.schema.Table(name)
	if t == nil && access.Owner() && strings.HasPrefix(expr.Fold(name), "sqlite_") {
		return c.systemTable(ctx, name)
	}
	if t == nil || c.conceals(access, uri, t) {
		return nil, noTable(name)
	}
	return t, t.Err
}

func (c *tableCatalog) systemTable(ctx context.Context, name string) (*schema.Table, error) {
	found, err := c.db.Describe(ctx, sqlconn.Statement{SQL: "SELECT * FROM main." + expr.Quote(name)})
	if code := errcode.Of(err); code == errcode.NotFound || code == errcode.Invalid {
		return nil, noTable(name)
	}
	t := &schema.Table{Name: expr.Fold(name), RowID: "rowid"}
	for _, column := range found.Columns {
		t.Columns = append(t.Columns, schema.Column{Name: column})
	}
	return t, err
}

// open gives what the caller sees of the table at uri, and whether uri names one row of it.
func (c *tableCatalog) open(ctx context.Context, access content.Access, uri content.URI) (r *relation, byKey bool, err error) {
	if uri.Len() == 0 {
		return nil, false, errcode.Invalid.Errorf("%s names no table", uri)
	}
	t, err := c.table(ctx, access, uri, uri.Segment(0))
	if err != nil {
		return nil, false, err
	}
	if r, err = c.relation(access, uri, t); err != nil {
		return nil, false, err
	}
	if r.scope.Subqueries = access.Subqueries(); r.scope.Subqueries {
		r.nested = func(ctx context.Context, sql string) (*sqlconn.Guard, error) {
			s, err := c.planStatement(ctx, access, uri, sql)
			if err != nil {
				return nil, err
			}
			return s.guard, s.checkAsWritten()
		}
	}
	switch given := uri.Len() - 1; {
	case given == 0:
	case len(r.key) == 0 || r.keyHidden:
		return nil, false, errcode.NotFound.Errorf("the rows of %q have no URIs, since it has no key", t.Name)
	case given != len(r.key):
		return nil, false, errcode.Invalid.Errorf("a row of %q is named by %s", t.Name, keyPattern(r.key))
	}
	return r, uri.Len() > 1, r.vetFilters(ctx)
}

// relation gives what the caller sees of t, at the URI of the provider, the table or a row.
func (c *tableCatalog) relation(access content.Access, uri content.URI, t *schema.Table) (*relation, error) {
	r, own := newRelation(c.db, t), uri.Prefix(0).Append(t.Name)
	r.scope.Function, r.guardKey, r.discreet = c.function, c.id, !access.Owner()
	r.oneRow = uri.Len() > 1 && !access.Can(own, content.Read)
	if err := r.restrict(access.Restriction(own), callerOf(access)); err != nil {
		return nil, err
	}
	r.addTableColumns()
	return r, nil
}

// openTable is open for a URI that must name a whole table.
func (c *tableCatalog) openTable(ctx context.Context, access content.Access, uri content.URI) (*relation, error) {
	r, byKey, err := c.open(ctx, access, uri)
	if err == nil && byKey {
		return nil, errcode.Invalid.Errorf("this needs the URI of the table %q, not that of a row", r.table.Name)
	}
	return r, err
}

func keyPattern(key []keyColumn) string {
	var pattern string
	for _, k := range key {
		pattern += "/" + strconv.Quote(k.name)
	}
	return pattern[1:]
}
