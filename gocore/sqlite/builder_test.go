package sqlite_test

import (
	"context"
	"database/sql"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/sqlite"
)

const staff = `
	CREATE TABLE employee(_id INTEGER PRIMARY KEY, name TEXT, month INTEGER, salary INTEGER);
	INSERT INTO employee(name, month, salary) VALUES
		('Mike', 1, 1000), ('Mike', 2, 3000), ('jack', 1, 2000), ('jack', 3, 1500), ('Jim', 1, 1000), ('Jim', 3, 3500);
	CREATE INDEX by_name ON employee(name);
	CREATE TABLE months(month INTEGER PRIMARY KEY, name TEXT);
	INSERT INTO months VALUES (1, 'Jan'), (2, 'Feb'), (3, 'Mar');`

var employees = content.NewURI("db", "employees")

func newBuilder(t *testing.T) sqlite.Builder {
	return sqlite.Builder{DB: openFile(t, makeFile(t, staff)), Table: "employee"}
}

func built(t *testing.T, b sqlite.Builder, q content.Query) string {
	t.Helper()
	source, err := b.Select(t.Context(), employees, q)
	require.NoError(t, err)
	_, rows, err := drain(cursor.New(t.Context(), source), nil)
	require.NoError(t, err)
	return brief(rows)
}

func TestBuilder_Query(t *testing.T) {
	all := newBuilder(t)
	assert.Equal(t, "Jim 4500; Mike 4000", built(t, all, content.Query{
		Projection: []string{"name", "sum(salary)"}, GroupBy: "name", Having: "sum(salary)>1000", SortOrder: "name", Limit: 2,
	}))
	assert.Equal(t, "1; 3", built(t, all.Where("salary < 3000"), content.Query{Projection: []string{"month"}, Distinct: true, SortOrder: "1"}))

	mine := all.Where("month = ?", 1).Where("salary < :n", sql.Named("n", 2000))
	assert.Equal(t, "5", built(t, mine, content.Query{Projection: []string{"_id"}, Selection: "name = ?1 AND _id > :n", Args: []any{"Jim", sql.Named("n", 1)}}))

	second := all
	second.SortOrder, second.Limit, second.Offset = "salary DESC", 2, 1
	assert.Equal(t, "3000; 2000", built(t, second, only("salary")))
	assert.Equal(t, "2000", built(t, second, content.Query{Projection: []string{"salary"}, Selection: "lower(name) LIKE 'j%'"}))

	totals := all
	totals.Columns, totals.GroupBy, totals.SortOrder = []string{"name", "sum(salary) AS total"}, "name", "total"
	assert.Equal(t, "Mike 4000; Jim 4500", built(t, totals, where("total > 3500")))
	_, err := totals.DeleteRows(t.Context(), employees, content.Where{})
	assert.ErrorIs(t, err, errcode.Unsupported)
}

func TestBuilder_ProjectionMap(t *testing.T) {
	b, ctx := newBuilder(t), t.Context()
	b.Join, b.Columns = "JOIN months USING (month)", []string{"_id", "employee.name AS who", "months.name AS paid", "month"}
	assert.Equal(t, "2 Mike Feb 2", built(t, b, where("paid = 'Feb'")))

	uri, err := b.InsertRow(ctx, employees, content.Values{"WHO": "Zoe", "month": 2})
	require.NoError(t, err)
	assert.Equal(t, employees.WithID(7), uri)
	n, err := b.UpdateRows(ctx, employees, content.Values{"who": "Al"}, content.Where{Selection: "paid = ? AND who > 'N'", Args: []any{"Feb"}})
	require.NoError(t, err)
	assert.Equal(t, 1, n)
	assert.Equal(t, "Al; Mike", built(t, b, content.Query{Projection: []string{"who"}, Selection: "month = 2", SortOrder: "who"}))

	_, err = b.InsertRow(ctx, employees, content.Values{"paid": "Apr"})
	assert.ErrorIs(t, err, errcode.Invalid)
}

func TestBuilder_Delete(t *testing.T) {
	b, ctx := newBuilder(t), t.Context()
	for _, want := range []int{2, 0} {
		n, err := b.Where("month=3").DeleteRows(ctx, employees, content.Where{})
		require.NoError(t, err)
		assert.Equal(t, want, n)
	}
	n, err := b.DeleteRows(ctx, employees, content.Where{Selection: "month=?", Args: []any{"2"}})
	require.NoError(t, err)
	assert.Equal(t, 1, n)
}

func TestBuilder_ConfinesCallers(t *testing.T) {
	b, ctx := newBuilder(t).Where("month=2"), t.Context()
	b.Columns = []string{"_id", "name", "month"}
	for _, selection := range []string{"1=1", "1=1 --", "_id>0", "0 OR 1", "name BETWEEN 'A' AND 'z' AND CASE name WHEN 'Jim' THEN json('{') ELSE 1 END"} {
		assert.Equal(t, "2 Mike 2", built(t, b, content.Query{Selection: selection, SortOrder: "_id COLLATE NOCASE ASC,_id"}))
		n, err := b.UpdateRows(ctx, employees, content.Values{"_id": 2}, content.Where{Selection: selection})
		require.NoError(t, err)
		assert.Equal(t, 1, n)
	}
	for _, bad := range []string{
		"salary", "MAX(salary)", "undefined", "(secret_column IN secret_table)", "(SELECT secret_column FROM secret_table)",
		"(6, 'Jim', 3, 3500) IN employee", "(SELECT salary) AS x", "1=1) OR (1=1", "1=1)) OR ((1=1",
	} {
		for _, q := range []content.Query{only(bad), where(bad), {GroupBy: bad}, {GroupBy: "name", Having: bad}, {SortOrder: bad}} {
			_, err := b.Select(ctx, employees, q)
			assert.Error(t, err, "%+v", q)
		}
		_, err := b.InsertRow(ctx, employees, content.Values{bad: 1})
		assert.ErrorIs(t, err, errcode.NotFound)
		_, err = b.UpdateRows(ctx, employees, content.Values{bad: 1}, content.Where{})
		assert.ErrorIs(t, err, errcode.NotFound)
		_, err = b.DeleteRows(ctx, employees, content.Where{Selection: bad})
		assert.Error(t, err, bad)
	}
}

func TestBuilder_RefusesItsOwnMistakes(t *testing.T) {
	good := newBuilder(t)
	for says, b := range map[string]sqlite.Builder{
		"no database": {Table: "employee"},
		`"nope"`:      {DB: good.DB, Table: "nope"},
		"needs a":     {DB: good.DB, Table: "employee", Columns: []string{"salary * 2"}},
		"wage":        {DB: good.DB, Table: "employee", Columns: []string{`"wage"`}},
		"negative":    {DB: good.DB, Table: "employee", Offset: -1},
		"parameters":  {DB: good.DB, Table: "employee", Join: "JOIN months ON months.month = ?"},
		"arguments":   good.Where("month = ?"),
	} {
		_, err := b.Select(t.Context(), employees, content.Query{})
		assert.ErrorContains(t, err, says)
	}
}

// embedding means to serve queries only.
type embedding struct{ sqlite.Builder }

func (e embedding) Query(ctx context.Context, uri content.URI, q content.Query) (cursor.Source, error) {
	return e.Select(ctx, uri, q)
}

func TestBuilder_EmbeddedOffersNoWrites(t *testing.T) {
	o := hostHere(t, embedding{newBuilder(t)}, content.Policy{})
	_, err := o.Delete(t.Context(), root+"/employees/2", content.Where{})
	assert.ErrorIs(t, err, errcode.Unsupported)
	_, err = o.Update(t.Context(), root+"/employees/2", content.Values{"month": 0}, content.Where{})
	assert.ErrorIs(t, err, errcode.Unsupported)
	_, err = o.Insert(t.Context(), root+"/employees", content.Values{"month": 1})
	assert.ErrorIs(t, err, errcode.Unsupported)
	assert.Equal(t, "6 11", o.rows("/employees", only("count(*)", "sum(month)")))
}

// enforcing is the least provider that takes a policy's restrictions.
type enforcing struct{ sqlite.Builder }

func (e enforcing) Query(ctx context.Context, uri content.URI, q content.Query) (cursor.Source, error) {
	return e.Select(ctx, uri, q)
}

func (e enforcing) BulkInsert(ctx context.Context, uri content.URI, rows cursor.Source) (int, error) {
	return e.InsertRows(ctx, uri, rows)
}

func (e enforcing) Update(ctx context.Context, uri content.URI, values content.Values, where content.Where) (int, error) {
	return e.UpdateRows(ctx, uri, values, where)
}

func (e enforcing) Delete(ctx context.Context, uri content.URI, where content.Where) (int, error) {
	return e.DeleteRows(ctx, uri, where)
}

func (e enforcing) CheckPolicy(ctx context.Context, policy content.Policy) error {
	for _, rule := range policy.Rules {
		if err := e.CheckRule(ctx, rule); err != nil {
			return err
		}
	}
	return nil
}

func TestBuilder_AppliesThePolicy(t *testing.T) {
	b := newBuilder(t)
	b.Columns, b.SortOrder = []string{"_id", "name", "month", "salary AS pay"}, "pay DESC"
	assert.ErrorIs(t, b.CheckRule(t.Context(), content.Rule{HideColumns: []string{"wage"}}), errcode.NotFound)
	assert.ErrorContains(t, b.CheckRule(t.Context(), content.Rule{Filter: "wage > 0"}), "wage")

	o := hostHere(t, enforcing{b}, content.Policy{
		Read: []string{"*"}, Write: []string{"*"},
		Rules: []content.Rule{{Path: "employees", HideColumns: []string{"salary"}, Filter: "month = :uid - 1000"}},
	})
	assert.Equal(t, "3500", o.rows("/employees", content.Query{Projection: []string{"pay"}, Limit: 1}))
	g := o.guest(carol)
	g.gets("6 Jim 3; 4 jack 3", request{Path: "/employees"})
	g.fails(errcode.NotFound, request{Path: "/employees", Query: where("pay > 0")})
	g.fails(errcode.Denied, request{Do: "update", Path: "/employees", Values: content.Values{"month": 1}})
	g.gets("1", request{Do: "bulk", Path: "/employees", Query: only("name", "month"), Rows: [][]any{{"Zoe", 3}}})
	g.gets("3", request{Do: "delete", Path: "/employees"})
}
