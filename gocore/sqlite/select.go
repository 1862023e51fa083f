package sqlite

import (
	"context"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/expr"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// A plan is a checked statement, ready for any values. Its parameters are, in
// order: the relation's, the caller's, a row's key, and then a limit and an
// offset or the values to write. It is immutable.
type plan struct {
	*relation
	sql    string
	guard  *sqlconn.Guard
	params expr.Params
	byKey  bool
	wide   bool // it reads other tables too

	fallback string // a query's SQL without its prelude, if it has one
}

// bind lays out the arguments up to the key, with room for more.
func (p *plan) bind(args []any, uri content.URI, more int) ([]any, error) {
	args, err := p.params.Bind(args)
	if err != nil || len(p.args)+more == 0 && !p.byKey {
		return args, err
	}
	all := make([]any, 0, len(p.args)+len(args)+len(p.key)+more)
	all = append(append(all, p.args...), args...)
	for i := 0; p.byKey && i < len(p.key); i++ {
		all = append(all, p.key[i].parse(uri.Segment(i+1)))
	}
	return all, nil
}

// newPlan starts a plan once the caller's text has been read. It also gives
// the conditions on the rows, and the number of the parameter after theirs.
func (r *relation) newPlan(text *expr.Parser, selection *expr.Condition, byKey bool) (p *plan, conditions []string, next int) {
	if r.filtered() {
		text.AddPrefixes(selection)
	}
	p = &plan{relation: r, params: text.Params, byKey: byKey, wide: text.Nested}
	next = len(r.args) + text.Params.Len() + 1
	if byKey {
		return p, r.conditions(next), next + len(r.key)
	}
	return p, r.conditions(0), next
}

func paged(q *content.Query) bool { return q.Limit != 0 || q.Offset != 0 }

func (r *relation) planQuery(ctx context.Context, q *content.Query, byKey bool) (*plan, error) {
	text := expr.NewParser(r.scope, len(r.args))
	text.Wrapped, text.Unlifted = !r.direct(), r.unlifted
	head := "SELECT "
	if q.Distinct {
		head = "SELECT DISTINCT "
	}
	head += text.Projection(q.Projection)
	selection := text.Selection(q.Selection)
	groups, having, order := text.GroupBy(q.GroupBy), text.Having(q.Having), text.OrderBy(q.SortOrder)
	if err := text.Err(); err != nil {
		return nil, err
	}
	if having != "" && groups == "" {
		return nil, errcode.Invalid.Errorf("a having clause needs a grouping")
	}
	if having != "" && r.filtered() {
		having = expr.AfterGrouping(having)
	}
	tail := clause("GROUP BY", groups) + clause("HAVING", having) + clause("ORDER BY", order)

	p, conditions, next := r.newPlan(text, &selection, byKey)
	prelude := r.prelude(selection)
	limit := prelude.LimitClause()
	if paged(q) {
		limit = limitClause(prelude, next)
	}
	if !prelude.Empty() {
		plain, err := r.withoutPrelude().planQuery(ctx, q, byKey)
		if err != nil {
			return nil, err
		}
		p.fallback = plain.sql
	}
	if !r.direct() {
		p.sql = prelude.With() + head + r.selection(r.subset(nil, text.Used, conditions), selection) + tail + limit
		return p, r.probe(ctx, text, head, whereClause(selection.Terms)+tail)
	}
	p.sql = head + " FROM " + r.from + whereClause(append(conditions, selection.Terms...)) + tail + limit
	var err error
	p.guard, err = r.guard(ctx, text, p.sql)
	return p, err
}

func (p *plan) query(ctx context.Context, uri content.URI, q *content.Query) (cursor.Source, error) {
	if q.Limit < 0 || q.Offset < 0 {
		return nil, errNegative
	}
	more := 0
	if paged(q) {
		more = 2
	}
	args, err := p.bind(q.Args, uri, more)
	if err != nil {
		return nil, err
	}
	if paged(q) {
		args = append(args, sqlLimit(q.Limit), int64(q.Offset))
	}
	rows, err := p.db.Query(ctx, sqlconn.Statement{SQL: p.sql, Args: args, Guard: p.guard})
	if err != nil {
		return nil, err
	}
	rows.OrElse(p.fallback, p.guard)
	q.Honor(content.AllParts)
	if p.wide {
		q.Watch(uri.Prefix(0))
	}
	return rows, nil
}

var errNegative = errcode.Invalid.Errorf("the limit and the offset cannot be negative")

// limitClause takes its values from two parameters. Were they bare, SQLite
// would prepare the statement again for each run.
func limitClause(prelude expr.Prelude, first int) string {
	return " LIMIT " + prelude.Limit(expr.Param(first)+"+0") + " OFFSET " + expr.Param(first+1) + "+0"
}

// sqlLimit turns 0, for no limit, into SQLite's -1.
func sqlLimit(limit int) int64 {
	if limit == 0 {
		return -1
	}
	return int64(limit)
}

// query plans and runs a query that is not worth keeping.
func (r *relation) query(ctx context.Context, uri content.URI, q *content.Query) (cursor.Source, error) {
	p, err := r.planQuery(ctx, q, false)
	if err != nil {
		return nil, err
	}
	return p.query(ctx, uri, q)
}
