package sqlite

import (
	"context"
	"slices"
	"strings"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/expr"
	"github.com/transom/transom/gocore/sqlite/internal/schema"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// guard gives the authorizer for sql, a statement that holds only the caller's
// clauses. It is the second check on them, and does not rely on the first.
func (r *relation) guard(ctx context.Context, p *expr.Parser, sql string) (*sqlconn.Guard, error) {
	if p.Nested {
		return r.nested(ctx, sql)
	}
	return &sqlconn.Guard{Key: "clauses " + r.guardKey, Allow: r.allow}, nil
}

func (r *relation) allow(a sqlconn.Action) error {
	switch {
	case a.Op == sqlconn.Select:
		return nil
	case a.Via != "" && r.table.Kind == schema.View && (a.Op == sqlconn.Read || a.Op == sqlconn.Function || a.Op == sqlconn.Recursive):
		return nil // the view's own definition
	case a.Op == sqlconn.Function:
		return allowFunction(r.scope.Function, a)
	case a.Op != sqlconn.Read:
	case a.Column == "" && r.table.Kind == schema.View:
		return nil // counting a view's rows counts those of the tables under it
	case r.mapped || !sameTable(a.Table, r.table.Name):
	case r.hides(a.Column):
		return expr.NoColumn(a.Column, r.table.Name)
	default:
		return nil
	}
	return errcode.Denied.Errorf("an expression may use only the columns of %q", r.table.Name)
}

func allowFunction(listed func(string) bool, a sqlconn.Action) error {
	if !listed(expr.Fold(a.Name)) {
		return errcode.Denied.Errorf("the function %.40q is not allowed", a.Name)
	}
	return nil
}

func sameTable(a, b string) bool {
	a, b = expr.Fold(a), expr.Fold(b)
	return a == b || a == "sqlite_master" && b == "sqlite_schema"
}

// probe has the authorizer check a caller's clauses where they will be run
// together with the owner's SQL, which may read what the caller may not. It
// compiles them alone, between head and tail.
func (r *relation) probe(ctx context.Context, p *expr.Parser, head, tail string) error {
	var results []string
	for i, f := range r.fields {
		if r.mapped {
			f.sql = "NULL"
		}
		if p.Used[i] {
			results = append(results, f.sql+" AS "+expr.Quote(r.scope.Columns[i].Alias()))
		}
	}
	from := "SELECT " + strings.Join(slices.Concat(results, []string{"NULL"}), ", ")
	if !r.mapped {
		from += " FROM " + expr.Quote(r.table.Name)
	}
	sql := head + " FROM (" + from + ") AS " + expr.Quote(r.scope.Table) + tail
	guard, err := r.guard(ctx, p, sql)
	if err == nil {
		_, err = r.db.Describe(ctx, sqlconn.Statement{SQL: sql, Guard: guard})
	}
	return err
}

// discreetly rewords a broken constraint unless all that it names is a column
// that the caller sees. It may be one of another table, written by a trigger.
func (r *relation) discreetly(err error) error {
	if !r.discreet || errcode.Of(err) != errcode.Constraint {
		return err
	}
	reword := func(text string) error {
		return errcode.WithSQLiteCode(errcode.Constraint.Errorf("%s", text), errcode.SQLiteCode(err))
	}
	if what, column, ok := strings.Cut(err.Error(), " column "); ok && strings.HasPrefix(what, "cannot store ") {
		if !r.shows(column) {
			return reword("a value does not have its column's type")
		}
		return err
	}
	what, detail, ok := strings.Cut(err.Error(), " constraint failed: ")
	if !ok || r.shows(detail) || len(r.hidden) == 0 && !r.mapped && expr.Fold(what) == "check" && strings.Contains(r.table.SQL, detail) {
		return err
	}
	return reword(what + " constraint failed")
}

// shows reports whether a list such as "t.a, t.b" names only columns that the caller sees.
func (r *relation) shows(list string) bool {
	stored := make(map[string]bool, len(r.fields))
	for _, f := range r.fields {
		stored[r.table.Name+"."+f.stored] = true
	}
	for name := range strings.SplitSeq(list, ", ") {
		if !stored[name] {
			return false
		}
	}
	return true
}
