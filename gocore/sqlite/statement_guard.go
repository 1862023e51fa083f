package sqlite

import (
	"context"
	"slices"
	"strings"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/internal/expr"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// allow is the second check, made as SQLite compiles the statement.
func (s *wholeStatement) allow(a sqlconn.Action) error {
	// Views, triggers and filters are the owner's SQL. But a caller can name a
	// WITH after one, and SQLite puts all of a write to a view down to that view.
	owners := a.Via != "" && !slices.Contains(s.Defines, expr.Fold(a.Via)) && (s.rewritten || !expr.SameName(a.Via, s.Target))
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
		return errcode.Denied.Errorf("permission denied: the statement, or a foreign key of its table, reads what this caller may not read")
	case sqlconn.Insert, sqlconn.Update, sqlconn.Delete:
		if s.Writes && (owners || s.may(a.Table, content.Write)) {
			return nil
		}
		return errcode.Denied.Errorf("permission denied: a foreign key would have the statement write what this caller may not write")
	}
	return errcode.Denied.Errorf("only SELECT, INSERT, UPDATE and DELETE are allowed")
}

func (s *wholeStatement) mayRead(a sqlconn.Action) bool {
	name := expr.Fold(a.Table)
	t := s.catalog.schema.Table(name)
	switch {
	// A read of no column is a count, which SQLite reports without the view, WITH or filter that it comes from.
	case a.Column == "" && (s.rewritten || s.under[name] || slices.Contains(s.Defines, name)):
		return true
	case t == nil && (s.mayCall(name) || !isSystem(name)):
		// SQLite may report a column of a subquery or a WITH as that of a table; see [wholeStatement.misread].
		return a.Column == "" || s.mayCall(name) || s.rewritten || s.access.Owner()
	case t == nil:
		return s.may(name, content.Read)
	case s.rewritten && s.Writes && t == s.target.table:
		// The rewriter reads a row's identity, and has said whether the caller reads any more.
		identifies := a.Column == "ROWID" || a.Column == t.RowID || slices.Contains(t.Key, a.Column)
		return identifies || !s.target.hides(a.Column)
	}
	// A restricted table is read through its filter, unless by a write's foreign key.
	limits := s.access.Restriction(s.root.Append(t.Name))
	hidden := slices.ContainsFunc(limits.HideColumns, func(column string) bool { return expr.SameName(column, a.Column) })
	return s.may(name, content.Read) && (len(limits.HideColumns)+len(limits.Filters) == 0 || s.Writes && !hidden)
}

// misread reports whether the authorizer refuses a query whose tables have all
// passed. Where a result's alias stands for a column of a subquery, SQLite may
// give the subquery's name as that of a table. Rewritten, it has no table's name.
func (s *wholeStatement) misread(ctx context.Context) bool {
	if s.Writes || s.access.Owner() {
		return false
	}
	_, err := s.catalog.db.Describe(ctx, sqlconn.Statement{SQL: s.SQL, Guard: s.guard})
	return errcode.Of(err) == errcode.Denied
}

func (s *wholeStatement) may(table string, right content.Right) bool {
	t := s.catalog.schema.Table(table)
	if t == nil {
		return s.access.Owner() && strings.HasPrefix(expr.Fold(table), "sqlite_")
	}
	return s.access.Can(s.root.Append(t.Name), right) && !s.catalog.conceals(s.access, s.root, t)
}
