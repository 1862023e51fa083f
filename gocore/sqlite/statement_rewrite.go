package sqlite

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/internal/expr"
	"github.com/transom/transom/gocore/sqlite/internal/engine"
	"github.com/transom/transom/gocore/sqlite/internal/schema"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// rewrite writes the statement out for the rows and columns that the caller sees.
func (s *wholeStatement) rewrite(ctx context.Context, unlifted bool) error {
	if err := s.catalog.checkFit(ctx, s.access); err != nil {
		return err
	}
	described, shown := newSchemaSight(s), map[[2]string]*expr.ShownTable{}
	w, err := expr.Rewrite(s.Outline, expr.Showing{
		Function: s.functions(), Unlifted: unlifted,
		Table: func(name, argument string) (t *expr.ShownTable, err error) {
			key := [2]string{expr.Fold(name), argument}
			if t = shown[key]; t == nil {
				t, err = s.show(ctx, described, key[0], argument)
				shown[key] = t
			}
			return t, err
		},
	})
	if err != nil {
		return err
	}
	if w.ReadsTarget && !s.may(s.Target, content.Read) {
		return s.denial(content.Read, s.Target)
	}
	if w.Lifted && s.Explain == "" {
		s.plain = new(*s)
		if err := s.plain.rewrite(ctx, true); err != nil {
			return err
		}
	}
	conflict := w.Conflict
	if w.Identities > 0 {
		if s.target.table.Kind == schema.Virtual {
			return errcode.Unsupported.Errorf("a whole statement cannot insert into or update part of the virtual table %q; use its URI", s.Target)
		}
		if conflict == "replace" {
			s.replacing, conflict = w.SQL(conflict), "ABORT"
		}
		conflict = cmp.Or(conflict, s.target.onConflict(true))
	}
	s.SQL, s.Params, s.Defines, s.identities, s.rewritten = w.SQL(conflict), w.Params, w.Defines, w.Identities, true
	// The same text from a caller must not find it prepared.
	s.guard = &sqlconn.Guard{Key: s.guard.Key + " rewritten", Allow: s.allow}
	return nil
}

// functions gives those that the caller may use on all the tables named.
func (s *wholeStatement) functions() func(string) bool {
	return func(name string) bool {
		if name == "last_insert_rowid" && s.Writes && s.target.hidesRowID() {
			return false // it would give the key of the statement's previous row
		}
		if allowed := s.catalog.function(name); !allowed || !slices.Contains(searchFunctions, name) {
			return allowed
		}
		for t, r := range s.named {
			if r != nil && t.Kind != schema.Ordinary && !r.scope.Function(name) {
				return false
			}
		}
		return true
	}
}

// show describes to the rewriter something that findTables has passed.
func (s *wholeStatement) show(ctx context.Context, described *schemaSight, name, argument string) (*expr.ShownTable, error) {
	t := s.catalog.schema.Table(name)
	r, named := s.named[t]
	var err error
	switch {
	case named && r == nil:
		r, err = s.catalog.relation(s.access, s.root, t)
	case named:
	case t == nil && expr.ListedTable(name):
		r, err = s.catalog.tableFunction(ctx, name)
	case t == nil && (expr.Describes(name) || isSchemaTable(name)):
		return described.table(ctx, name, argument)
	default:
		err = noTable(name)
	}
	if err != nil {
		return nil, err
	}
	return r.shown(), nil
}

// tableFunction gives a relation for json_each or its kin.
func (c *tableCatalog) tableFunction(ctx context.Context, name string) (*relation, error) {
	found, err := c.db.Describe(ctx, sqlconn.Statement{SQL: "SELECT *, json, root FROM " + name})
	t := &schema.Table{Name: name, RowID: "rowid"}
	for i, column := range found.Columns {
		t.Columns = append(t.Columns, schema.Column{Name: column, Hidden: i >= len(found.Columns)-2})
	}
	r := newRelation(c.db, t)
	r.addTableColumns()
	return r, err
}

// shown gives the relation in the form that the rewriter takes.
func (r *relation) shown() *expr.ShownTable {
	t := &expr.ShownTable{
		Name: r.table.Name, Columns: r.scope.Columns, Wrapped: !r.direct(), Filtered: len(r.filters) > 0, Stored: r.storedFinder(),
		Rows: func(results []string, used []bool) string { return r.subset(results, used, r.conditions(0)) },
	}
	for _, filter := range r.filters {
		words := expr.Words(filter)
		t.Truthful = t.Truthful || slices.Contains(words, "true") || slices.Contains(words, "false")
	}
	// Where every name for the rowid is taken, the key stands in for it, unless it can be NULL.
	identity, _ := r.identity()
	if !slices.ContainsFunc(r.table.Columns, func(c schema.Column) bool { return r.table.RowID == "" && c.Key > 0 && !c.NotNull }) {
		for _, c := range identity {
			t.Identity = append(t.Identity, c.name)
		}
	}
	for _, c := range r.table.Columns {
		if !c.Hidden && !c.Generated && !r.hides(c.Name) {
			t.Inserted = append(t.Inserted, c.Name)
		}
	}
	return t
}

// write runs a statement that writes. In a filtered table, it is undone if it leaves a row outside the filter.
func (s *wholeStatement) write(ctx context.Context, run sqlconn.Statement) (result engine.WriteResult, err error) {
	if run.HidesRowID = s.target.hidesRowID(); s.identities == 0 {
		result, err = s.catalog.db.Exec(ctx, run)
	} else {
		result, err = s.writeChecked(ctx, run)
	}
	if s.plain != nil && sqlconn.FromExpression(err) {
		run.SQL, run.Guard = s.plain.SQL, s.plain.guard
		return s.plain.write(ctx, run)
	}
	if run.HidesRowID {
		result.LastID = 0
	}
	return result, err
}

func (s *wholeStatement) writeChecked(ctx context.Context, run sqlconn.Statement) (result engine.WriteResult, err error) {
	db := s.catalog.db
	err = db.TransactShared(ctx, func(ctx context.Context) (err error) {
		run := run // a second try starts from the same statement
		result, err = db.Exec(ctx, run)
		if s.replacing != "" && errcode.Of(err) == errcode.Constraint {
			run.SQL = s.replacing
			result, err = s.replace(ctx, run, err)
			return err
		}
		if err != nil {
			return err
		}
		return s.target.checkInside(ctx, s.cutIdentities(&result)...)
	})
	if errcode.Of(err) == errcode.Invalid && strings.Contains(err.Error(), expr.HiddenConflict) {
		const unique = 2067 // SQLITE_CONSTRAINT_UNIQUE
		err = errcode.WithSQLiteCode(errcode.Constraint.Errorf("UNIQUE constraint failed"), unique)
	}
	return result, err
}

// replace runs an OR REPLACE that has been seen to meet a conflict, and fails
// with that if it removes a row outside the filter. SQLite does not say which
// rows it removes, so those outside are counted.
func (s *wholeStatement) replace(ctx context.Context, run sqlconn.Statement, conflict error) (result engine.WriteResult, err error) {
	r := s.target
	outside := "SELECT (SELECT count(*) FROM " + r.from + ") - (SELECT count(*) FROM " + r.from + whereClause(r.filters) + ")"
	before, err := r.count(ctx, outside, nil)
	if err != nil {
		return result, err
	}
	if result, err = r.db.Exec(ctx, run); err != nil {
		return result, err
	}
	// The statement may have replaced some of its own rows.
	kept, err := r.meeting(ctx, nil, s.cutIdentities(&result))
	if err == nil {
		err = r.checkInside(ctx, kept...)
	}
	if err != nil {
		return result, err
	}
	after, err := r.count(ctx, outside, nil)
	if err == nil && after < before {
		err = conflict
	}
	return result, err
}

// cutIdentities takes the columns that the rewriter added off a result, and gives their values.
func (s *wholeStatement) cutIdentities(result *engine.WriteResult) [][]any {
	own, ids := len(result.Columns)-s.identities, make([][]any, len(result.Rows))
	for i, row := range result.Rows {
		result.Rows[i], ids[i] = row[:own], row[own:]
	}
	if result.Columns, result.Types = result.Columns[:own:own], result.Types[:min(own, len(result.Types))]; own == 0 {
		result.Rows = nil
	}
	return ids
}
