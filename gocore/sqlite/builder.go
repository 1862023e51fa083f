package sqlite

import (
	"cmp"
	"context"
	"slices"
	"strconv"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/expr"
	"github.com/transom/transom/gocore/sqlite/internal/schema"
	"github.com/transom/transom/internal/principal"
)

// A Builder serves one table for a hand-written provider. Its fields describe
// the rows and columns that callers get, as a view would, and a caller's query
// is run over those: its text can name no other column and reach no other row.
//
// The fields are the provider's own SQL and are trusted. Never put a caller's
// text in them; pass values to [Builder.Where] instead.
//
// A Builder is a value: copy it and change the copy. Its methods are safe for
// concurrent use, and announce no changes. They apply the hidden columns and
// filters that the policy has for the caller at the given URI.
//
// The URI picks no rows: for a row's URI, narrow the Builder with Where. That
// is why the methods are not named as a provider's are. Embedded in one, they
// would answer a delete of one row by deleting all.
type Builder struct {
	DB    *DB
	Table string // the name of a table or view
	Join  string // joins that follow it, such as "JOIN authors USING (author_id)"

	// Columns is the projection map. An entry is a column, or "expression AS
	// name". Callers can write those that are columns of Table. Nil means all
	// of Table's.
	Columns []string

	GroupBy   string // makes the rows groups, which cannot be updated or deleted
	SortOrder string // for callers that ask for none, and for Limit and Offset
	Limit     int    // 0 for no limit
	Offset    int

	where []content.Where
}

// Where returns a Builder for just the rows that also meet a condition. The
// arguments are for its own parameters, which are apart from the caller's.
// It picks rows only: it does not keep a write from moving a row out.
func (b Builder) Where(condition string, args ...any) Builder {
	b.where = append(slices.Clip(b.where), content.Where{Selection: condition, Args: args})
	return b
}

// Select runs a caller's query, and honours every part of it.
func (b Builder) Select(ctx context.Context, uri content.URI, q content.Query) (cursor.Source, error) {
	r, err := b.open(ctx, uri)
	if err != nil {
		return nil, err
	}
	return r.query(ctx, uri, &q)
}

// InsertRow adds a row, and returns uri with the row's key appended. So uri should
// name the table, and not one of its rows.
func (b Builder) InsertRow(ctx context.Context, uri content.URI, values content.Values) (content.URI, error) {
	r, err := b.open(ctx, uri)
	if err != nil {
		return content.URI{}, err
	}
	names, args := split(values)
	in, err := r.planInsert(names)
	if err != nil {
		return content.URI{}, err
	}
	return in.insert(ctx, uri.Prefix(uri.Len()), args)
}

// InsertRows adds all the rows, or none.
func (b Builder) InsertRows(ctx context.Context, uri content.URI, rows cursor.Source) (int, error) {
	r, err := b.open(ctx, uri)
	if err != nil {
		return 0, err
	}
	return r.bulkInsert(ctx, rows)
}

// UpdateRows changes the rows that where picks, and returns how many.
func (b Builder) UpdateRows(ctx context.Context, uri content.URI, values content.Values, where content.Where) (int, error) {
	if err := checkValues(values); err != nil {
		return 0, err
	}
	return b.change(ctx, uri, values, where)
}

// DeleteRows removes the rows that where picks, and returns how many.
func (b Builder) DeleteRows(ctx context.Context, uri content.URI, where content.Where) (int, error) {
	return b.change(ctx, uri, nil, where)
}

// CheckRule refuses a rule that hides a column which b lacks, or whose filter
// does not compile. It is for a provider's [content.Enforcer] method.
func (b Builder) CheckRule(ctx context.Context, rule content.Rule) error {
	whole, err := b.build(ctx, content.Restriction{}, principal.ID{})
	if err != nil {
		return err
	}
	for _, name := range rule.HideColumns {
		if !whole.has(name) {
			return expr.NoColumn(name, b.Table)
		}
	}
	return whole.checkFilter(ctx, rule.Filter)
}

func (b Builder) change(ctx context.Context, uri content.URI, values content.Values, where content.Where) (int, error) {
	if b.GroupBy != "" {
		return 0, errcode.Unsupported.Errorf("groups of rows cannot be updated or deleted")
	}
	if err := checkSelection(content.AccessOf(ctx), uri, where); err != nil {
		return 0, err
	}
	r, err := b.open(ctx, uri)
	if err != nil {
		return 0, err
	}
	names, args := split(values)
	c, err := r.planChange(ctx, names, where.Selection, false, false)
	if err != nil {
		return 0, err
	}
	return c.run(ctx, uri, where, args)
}

func (b Builder) open(ctx context.Context, uri content.URI) (*relation, error) {
	access := content.AccessOf(ctx)
	r, err := b.build(ctx, access.Restriction(uri), callerOf(access))
	if err != nil {
		return nil, err
	}
	r.discreet = !access.Owner()
	return r, r.vetFilters(ctx)
}

func (b Builder) build(ctx context.Context, limits content.Restriction, caller principal.ID) (*relation, error) {
	if b.DB == nil {
		return nil, errcode.Invalid.Errorf("the builder for %q has no database", b.Table)
	}
	found, err := b.DB.engine.Schema(ctx)
	if err != nil {
		return nil, err
	}
	t := found.Table(b.Table)
	if t == nil {
		return nil, noTable(b.Table)
	}
	if t.Err != nil {
		return nil, t.Err
	}
	r := newRelation(b.DB.engine, t)
	if err := r.restrict(limits, caller); err != nil {
		return nil, err
	}
	return r, cmp.Or(b.addColumns(r), b.addWhere(r), b.addClauses(r))
}

func (b Builder) addColumns(r *relation) error {
	if r.mapped = len(b.Columns) > 0; !r.mapped {
		r.addTableColumns()
		return nil
	}
	fullText, columns := isFullText(r.table), make(map[string]*schema.Column, len(r.table.Columns))
	for i, c := range r.table.Columns {
		columns[expr.Fold(c.Name)] = &r.table.Columns[i]
	}
	for _, entry := range b.Columns {
		if columns[expr.Fold(entry)] != nil {
			entry = qualify(r.table.Name, entry)
		}
		m, err := expr.ReadMapping(entry)
		if err != nil {
			return err
		}
		r.addMapping(m, columns[expr.Fold(m.Column)], fullText)
	}
	return nil
}

// addMapping adds one entry. own is the table's column of the name that it reads, if there is one.
func (r *relation) addMapping(m expr.Mapping, own *schema.Column, fullText bool) {
	t, f := r.table, field{sql: m.SQL}
	c := expr.ScopeColumn{Name: m.Name, Computed: m.Column == ""}
	if m.Column != "" && (m.Table == "" || expr.SameName(m.Table, t.Name)) {
		if own != nil {
			c.Computed, c.Searchable = own.Generated || t.Kind == schema.View, fullText && !own.Hidden
			if !own.Hidden {
				f.stored = own.Name
			}
		} else if slices.Contains(rowIDNames, expr.Fold(m.Column)) {
			f.stored = t.RowID
		}
	}
	if !r.hides(m.Name) && (f.stored == "" || !r.hides(f.stored)) {
		r.add(c, f)
		return
	}
	r.unseen = append(r.unseen, f.sql+" AS "+expr.Quote(m.Name))
	r.keyHidden = r.keyHidden || slices.ContainsFunc(r.key, func(k keyColumn) bool { return k.name == f.stored })
}

func (b Builder) addWhere(r *relation) error {
	for _, w := range b.where {
		sql, params, err := expr.Trusted("condition", w.Selection, len(r.args))
		if err != nil {
			return err
		}
		args, err := params.Bind(w.Args)
		if err != nil {
			return err
		}
		r.where, r.args = append(r.where, sql), append(r.args, args...)
	}
	return nil
}

func (b Builder) addClauses(r *relation) (err error) {
	fixed := func(name, source string) string {
		if source == "" || err != nil {
			return ""
		}
		source, err = expr.Fixed(name, source)
		return source
	}
	r.from += clause("", fixed("join", b.Join))
	r.tail = clause("GROUP BY", fixed("grouping", b.GroupBy)) + clause("ORDER BY", fixed("sort order", b.SortOrder))
	if b.Limit < 0 || b.Offset < 0 {
		return errNegative
	}
	if b.Limit > 0 || b.Offset > 0 {
		r.args = append(r.args, sqlLimit(b.Limit), int64(b.Offset))
		r.tail += limitClause(expr.Prelude{}, len(r.args)-1)
	}
	r.shaped = r.mapped || b.Join != "" || r.tail != ""
	r.guardKey += strconv.FormatBool(r.mapped)
	return err
}
