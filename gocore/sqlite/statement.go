package sqlite

import (
	"context"
	"slices"
	"strings"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/expr"
	"github.com/transom/transom/gocore/sqlite/internal/engine"
	"github.com/transom/transom/gocore/sqlite/internal/schema"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// QuerySQL runs one SELECT, INSERT, UPDATE or DELETE. The caller must be able
// to read every table that it reads, and to write every one that it writes,
// with no column hidden and no row filtered.
func (p *Provider) QuerySQL(ctx context.Context, uri content.URI, sql string, args []any) (cursor.Source, error) {
	if src, err := p.command(ctx, sql, args); src != nil || err != nil {
		return src, err
	}
	c, err := p.current(ctx)
	if err != nil {
		return nil, err
	}
	var buf [256]byte
	access, root := content.AccessOf(ctx), uri.Prefix(0)
	s, err := c.statements.get(keyFor(buf[:0], access, root).with(sql), func() (*wholeStatement, error) {
		return c.planStatement(ctx, access, root, sql)
	})
	if err != nil {
		return nil, err
	}
	if args, err = s.Params.Bind(args); err != nil {
		return nil, err
	}
	run := sqlconn.Statement{SQL: s.Explain + s.SQL, Args: args, Guard: s.guard}
	if s.Writes && s.Explain == "" {
		result, err := c.db.Exec(ctx, run)
		if err != nil {
			return nil, s.target.discreetly(err)
		}
		return &written{result: result}, nil
	}
	rows, err := c.db.Query(ctx, run)
	if err != nil {
		return nil, err
	}
	return rows, nil
}

// A wholeStatement is one whose text has passed for some caller. It is immutable.
type wholeStatement struct {
	expr.Outline
	catalog *tableCatalog
	access  content.Access
	root    content.URI
	guard   *sqlconn.Guard
	target  *relation // what it writes
	under   []string  // the folded names of what lies under the views that it names
}

func (c *tableCatalog) planStatement(ctx context.Context, access content.Access, uri content.URI, sql string) (*wholeStatement, error) {
	text, err := expr.ReadStatement(sql)
	if err != nil {
		return nil, err
	}
	s := &wholeStatement{Outline: text, catalog: c, access: access, root: uri.Prefix(0)}
	s.guard = &sqlconn.Guard{Key: string(keyFor(nil, access, s.root).with(c.id)), Allow: s.allow}
	if s.Explain != "" && !access.Owner() {
		return nil, errcode.Denied.Errorf("only the owner can use EXPLAIN")
	}
	if s.Writes {
		t, err := s.use(ctx, s.Target, content.Write)
		if err != nil {
			return nil, err
		}
		s.target = newRelation(c.db, t)
		s.target.discreet = !access.Owner()
		s.target.addTableColumns()
	}
	for _, name := range s.Tables {
		if s.mayCall(expr.Fold(name)) && c.schema.Table(name) == nil {
			continue
		}
		if _, err := s.use(ctx, name, content.Read); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// use checks a table that the text names. As for a URI, rights come first, so
// that a caller without them learns nothing of which tables there are.
func (s *wholeStatement) use(ctx context.Context, name string, right content.Right) (*schema.Table, error) {
	c := s.catalog
	uri := s.root.Append(name)
	t, err := c.table(ctx, s.access, s.root, name)
	if t != nil {
		uri = s.root.Append(t.Name)
	}
	// A hidden table answers as a missing one does, which only a right to every path reaches.
	missing := t == nil && errcode.Of(err) == errcode.NotFound
	switch {
	case missing && !s.access.Can(s.root, right), t != nil && !s.access.Can(uri, right):
		return nil, errcode.Denied.Errorf("permission denied: %s may not %s %q", callerOf(s.access), right, name)
	case missing && strings.HasPrefix(expr.Fold(name), "pragma_"):
		return nil, errcode.Denied.Errorf("the function %q is not allowed", name)
	case err != nil:
		return nil, err
	case isRestricted(s.access, uri):
		return nil, errcode.Denied.Errorf("permission denied: a whole statement cannot use %q, which this caller may use only in part", name)
	}
	for _, under := range c.sources[t] {
		s.under = append(s.under, expr.Fold(under))
	}
	return t, nil
}

// allow is the second check, made as SQLite compiles the statement.
func (s *wholeStatement) allow(a sqlconn.Action) error {
	// Views and triggers are the owner's SQL. But a caller can name a WITH after
	// one, and SQLite puts all of a write to a view down to that view.
	owners := a.Via != "" && !slices.Contains(s.Defines, expr.Fold(a.Via)) && !expr.SameName(a.Via, s.Target)
	switch a.Op {
	case sqlconn.Select, sqlconn.Recursive:
		return nil
	case sqlconn.Function:
		if a.Via != "" && !s.Calls[expr.Fold(a.Name)] {
			return nil
		}
		return allowFunction(s.catalog.function, a)
	case sqlconn.Read:
		if owners || s.mayRead(a) {
			return nil
		}
		return errcode.Denied.Errorf("permission denied: the statement, or a foreign key of its table, reads what this caller may not read in full")
	case sqlconn.Insert, sqlconn.Update, sqlconn.Delete:
		if s.Writes && (owners || s.may(a.Table, content.Write)) {
			return nil
		}
		return errcode.Denied.Errorf("permission denied: a foreign key would have the statement write what this caller may not write in full")
	}
	return errcode.Denied.Errorf("only SELECT, INSERT, UPDATE and DELETE are allowed")
}

func (s *wholeStatement) mayRead(a sqlconn.Action) bool {
	name := expr.Fold(a.Table)
	if s.catalog.schema.Table(name) == nil && (s.mayCall(name) || !isSystem(name)) {
		return a.Column == "" || s.mayCall(name)
	}
	// A read of no column is a count, which SQLite reports without the view or WITH that it comes from.
	counted := a.Column == "" && (slices.Contains(s.under, name) || slices.Contains(s.Defines, name))
	return counted || s.may(name, content.Read)
}

// mayCall reports whether the caller may use a table-valued function as it is.
func (s *wholeStatement) mayCall(folded string) bool {
	return expr.ListedTable(folded) || s.access.Owner() && expr.Describes(folded)
}

func (s *wholeStatement) may(table string, right content.Right) bool {
	t := s.catalog.schema.Table(table)
	if t == nil {
		return s.access.Owner() && strings.HasPrefix(expr.Fold(table), "sqlite_")
	}
	uri := s.root.Append(t.Name)
	return s.access.Can(uri, right) && !isRestricted(s.access, uri) && !s.catalog.conceals(s.access, uri, t)
}

// written is the source for a statement that wrote: its counts, and the rows of its RETURNING.
type written struct {
	result engine.WriteResult
	next   int
}

func (w *written) Columns() []string { return w.result.Columns }
func (w *written) Close() error      { return nil }

func (w *written) Next(_ context.Context, row *cursor.Row) (bool, error) {
	if w.next == len(w.result.Rows) {
		return false, nil
	}
	for col, v := range w.result.Rows[w.next] {
		row.Set(col, v)
	}
	w.next++
	return true, nil
}

func (w *written) Extras() map[string]any {
	return map[string]any{content.ExtraCount: int64(w.result.Changes), content.ExtraLastID: w.result.LastID}
}
