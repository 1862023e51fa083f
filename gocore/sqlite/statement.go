package sqlite

import (
	"context"
	"strings"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/expr"
	"github.com/transom/transom/gocore/sqlite/internal/schema"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// QuerySQL runs one SELECT, INSERT, UPDATE or DELETE, explains one, or answers
// a PRAGMA that describes the schema. The caller must be able to read every
// table that it reads, and to write every one that it writes. It sees each as
// the table's URI shows it.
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
	switch {
	case s.censored:
		return s.censoredPlan(ctx, run)
	case s.Writes && s.Explain == "":
		result, err := s.write(ctx, run)
		if err != nil {
			return nil, s.target.discreetly(err)
		}
		return &written{result: result, release: c.db.Keep(ctx, result)}, nil
	}
	rows, err := c.db.Query(ctx, run)
	if err != nil {
		return nil, err
	}
	if s.plain != nil {
		rows.OrElse(s.plain.SQL, s.plain.guard)
	}
	return rows, nil
}

// A wholeStatement is one whose text has passed for some caller. It is immutable.
type wholeStatement struct {
	expr.Outline // its SQL, Params and Defines are those of the rewritten text, if there is one
	catalog      *tableCatalog
	access       content.Access
	root         content.URI
	guard        *sqlconn.Guard

	named     map[*schema.Table]*relation // the tables and views in its text; nil for one that is only read, and in full
	target    *relation                   // what it writes
	under     map[string]bool             // the folded names of what lies under the views that it names
	describes string                      // a name in its text that describes the schema, which the caller may not see whole

	rewritten  bool
	censored   bool   // it is a query plan, of which the caller may see only a part
	identities int    // see [expr.Rewritten]
	replacing  string // for a filtered table, SQL with the OR REPLACE that the caller asked for

	plain *wholeStatement // the same without its preludes, if it has any; see [expr.Parser.Unlifted]
}

func (c *tableCatalog) planStatement(ctx context.Context, access content.Access, uri content.URI, sql string) (*wholeStatement, error) {
	text, err := expr.ReadStatement(sql)
	if err != nil {
		return nil, err
	}
	s := &wholeStatement{
		Outline: text, catalog: c, access: access, root: uri.Prefix(0),
		named: map[*schema.Table]*relation{}, under: map[string]bool{},
	}
	s.guard = &sqlconn.Guard{Key: string(keyFor(nil, access, s.root).with(c.id)), Allow: s.allow}
	if err := s.findTables(ctx); err != nil {
		return nil, err
	}
	partial := s.describes != ""
	for _, r := range s.named {
		partial = partial || r != nil && !r.direct()
	}
	if err := s.checkExplain(partial); err != nil {
		return nil, err
	}
	if partial || s.censored || s.misread(ctx) {
		err = s.rewrite(ctx, false)
	}
	return s, err
}

// findTables checks all that the text names.
func (s *wholeStatement) findTables(ctx context.Context) (err error) {
	if s.Writes {
		if s.target, err = s.use(ctx, s.Target, content.Write); err != nil {
			return err
		}
	}
	for _, name := range s.Tables {
		switch folded := expr.Fold(name); {
		case s.catalog.schema.Table(name) != nil:
		case s.mayCall(folded):
			continue
		case !s.access.Owner() && (expr.Describes(folded) || isSchemaTable(folded)):
			s.describes = name
			continue
		}
		if _, err := s.use(ctx, name, content.Read); err != nil {
			return err
		}
	}
	return nil
}

// use checks a table that the text names. As for a URI, rights come first, so
// that a caller without them learns nothing of which tables there are.
func (s *wholeStatement) use(ctx context.Context, name string, right content.Right) (*relation, error) {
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
		return nil, s.denial(right, name)
	case missing && strings.HasPrefix(expr.Fold(name), "pragma_"):
		return nil, errcode.Denied.Errorf("the function %q is not allowed", name)
	case err != nil:
		return nil, err
	}
	for _, under := range c.sources[t] {
		s.under[expr.Fold(under)] = true
	}
	r := s.named[t]
	if r == nil && (right == content.Write || isRestricted(s.access, uri)) {
		if r, err = c.relation(s.access, s.root, t); err == nil {
			err = r.vetFilters(ctx)
		}
	}
	s.named[t] = r
	return r, err
}

func (s *wholeStatement) denial(right content.Right, table string) error {
	return errcode.Denied.Errorf("permission denied: %s may not %s %q", callerOf(s.access), right, table)
}

// checkAsWritten is for the subqueries of a URI call, which are not rewritten.
func (s *wholeStatement) checkAsWritten() error {
	if s.describes != "" {
		return errcode.NotFound.Errorf("no table or view %q, except in a whole statement", s.describes)
	}
	if s.rewritten {
		return errcode.Denied.Errorf("permission denied: a subquery uses what this caller may not")
	}
	return nil
}

// mayCall reports whether the caller may use a table-valued function as it is.
func (s *wholeStatement) mayCall(folded string) bool {
	return expr.ListedTable(folded) || s.access.Owner() && expr.Describes(folded)
}
