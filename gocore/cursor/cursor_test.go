package cursor_test

import (
	"context"
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
)

// made is a Source whose rows are made by a function.
type made struct {
	columns  []string
	rows, at int
	row      func(int, *cursor.Row)
}

func (s *made) Columns() []string { return s.columns }
func (s *made) Close() error      { return nil }

func (s *made) Next(_ context.Context, row *cursor.Row) (bool, error) {
	if s.at == s.rows {
		return false, nil
	}
	s.row(s.at, row)
	s.at++
	return true, nil
}

func countTo(t *testing.T, n int) *cursor.Cursor {
	c := cursor.New(t.Context(), &made{columns: []string{"_ID"}, rows: n, row: func(i int, r *cursor.Row) { r.Set(0, i) }})
	t.Cleanup(func() { c.Close() })
	return c
}

func onCell(t *testing.T, v any) *cursor.Cursor {
	c := cursor.New(t.Context(), &made{columns: []string{"v"}, rows: 1, row: func(_ int, r *cursor.Row) { r.Set(0, v) }})
	t.Cleanup(func() { c.Close() })
	require.True(t, c.Next(), "%v", c.Err())
	return c
}

func TestCursor_MovesOffEitherEnd(t *testing.T) {
	c := countTo(t, 10)
	for i, step := range []struct {
		move func() bool
		ok   bool
		pos  int
	}{
		{func() bool { return c.MoveTo(30000) }, false, 10},
		{func() bool { return c.MoveTo(-1) }, false, -1},
		{c.Previous, false, -1}, {c.Last, true, 9}, {c.Next, false, 10}, {c.Next, false, 10}, {c.Previous, true, 9},
		{c.First, true, 0},
		{func() bool { return c.Move(5) }, true, 5},
		{func() bool { return c.Move(math.MaxInt) }, false, 10},
		{func() bool { return c.Move(math.MinInt) }, false, -1},
		{func() bool { return c.Move(math.MinInt) }, false, -1},
	} {
		require.Equal(t, step.ok, step.move(), "step %d", i)
		require.Equal(t, step.pos, c.Position(), "step %d", i)
		if step.ok {
			require.EqualValues(t, step.pos, c.Int64(0))
		}
	}
	assert.NoError(t, c.Err())
}

func TestCursor_Empty(t *testing.T) {
	c := countTo(t, 0)
	assert.False(t, c.First())
	assert.Equal(t, 0, c.Position())
	assert.False(t, c.Last())
	assert.Equal(t, -1, c.Position())
	assert.NoError(t, c.Err())
}

func TestCursor_Conversions(t *testing.T) {
	for _, want := range []struct {
		stored any
		class  cursor.Type
		n      int64
		f      float64
		text   string
	}{
		{nil, cursor.Null, 0, 0, ""},
		{"", cursor.Text, 0, 0, ""},
		{"733295205887", cursor.Text, 733295205887, 7.33295205887e11, "733295205887"},
		{"010", cursor.Text, 10, 10, "010"},
		{int64(733295205887), cursor.Integer, 733295205887, 7.33295205887e11, "733295205887"},
		{-3.14159265, cursor.Float, -3, -3.14159265, "-3.14159265"},
		{true, cursor.Integer, 1, 1, "1"},
	} {
		c := onCell(t, want.stored)
		assert.Equal(t, want.class, c.Type(0))
		assert.Equal(t, want.stored == nil, c.IsNull(0))
		assert.Equal(t, want.n, c.Int64(0))
		assert.Equal(t, want.f, c.Float64(0))
		assert.Equal(t, want.text, c.Text(0))
		assert.Equal(t, want.text, string(c.View(0)))
		assert.NoError(t, c.Err())
	}
	assert.Nil(t, onCell(t, nil).Blob(0))
	assert.Equal(t, []byte{}, onCell(t, []byte{}).Blob(0))
	assert.Equal(t, []byte("a\x00b"), onCell(t, "a\x00b").Blob(0))
}

func TestCursor_MisuseIsNamedByErr(t *testing.T) {
	for want, misuse := range map[string]struct {
		code errcode.Code
		do   func(*cursor.Cursor)
	}{
		"no column 1":           {errcode.Range, func(c *cursor.Cursor) { c.Int64(1) }},
		"no column -1":          {errcode.Range, func(c *cursor.Cursor) { c.View(-1) }},
		"position 1":            {errcode.Range, func(c *cursor.Cursor) { c.Next(); c.Text(0) }},
		"position -1":           {errcode.Range, func(c *cursor.Cursor) { c.Previous(); c.IsNull(0) }},
		`row 0, column "v"`:     {errcode.Type, func(c *cursor.Cursor) { c.Int64(0) }},
		"the cursor is closed":  {errcode.Closed, func(c *cursor.Cursor) { c.Close(); c.Close(); c.Next() }},
		"the cursor is closed ": {errcode.Closed, func(c *cursor.Cursor) { c.Close(); c.View(0) }},
	} {
		c := onCell(t, []byte{1})
		misuse.do(c)
		assert.ErrorIs(t, c.Err(), misuse.code, want)
		assert.Contains(t, c.Err().Error()+" ", want)
	}
	c := onCell(t, 7)
	c.Blob(0)
	assert.ErrorIs(t, c.Err(), errcode.Type)
}

func TestCursor_SourceFaultsFailIt(t *testing.T) {
	for want, row := range map[string]func(int, *cursor.Row){
		"column 3":       func(_ int, r *cursor.Row) { r.SetInt64(3, 1) },
		"chan int":       func(_ int, r *cursor.Row) { r.Set(0, make(chan int)) },
		"panicked: oops": func(int, *cursor.Row) { panic("oops") },
	} {
		c := cursor.New(t.Context(), &made{columns: []string{"v"}, rows: 1, row: row})
		assert.False(t, c.Next())
		assert.ErrorContains(t, c.Err(), want)
		c.Close()
	}
}

func TestCursor_ColumnsByName(t *testing.T) {
	c := cursor.New(t.Context(), &made{columns: []string{"Name", "name", "a.b", "b", "_id"}})
	defer c.Close()
	for name, want := range map[string]int{"name": 1, "NAME": 0, "a.b": 2, "t.b": 3, "main.t.b": 3, "c": -1} {
		assert.Equal(t, want, c.ColumnIndex(name), name)
	}
	assert.Equal(t, 4, c.IDColumn())
	_, err := c.Column("fake_name")
	assert.ErrorIs(t, err, errcode.NotFound)
	assert.ErrorContains(t, err, `"Name"`)
}

func TestCursor_HandedOverGivesAllItsRows(t *testing.T) {
	inner := countTo(t, 5000)
	inner.MoveTo(77)
	c := cursor.New(t.Context(), inner.Source())
	require.True(t, c.Last())
	assert.EqualValues(t, 4999, c.Int64(0))
	require.True(t, c.First())
	assert.EqualValues(t, 0, c.Int64(0))
	c.Close()
	_, err := inner.Count()
	assert.ErrorIs(t, err, errcode.Closed)
}

func TestCursor_WithoutAResolver(t *testing.T) {
	c := countTo(t, 1)
	assert.Nil(t, c.Changed())
	assert.Nil(t, c.Extras())
	assert.ErrorIs(t, c.Requery(t.Context()), errcode.Unsupported)
	_, err := c.Respond(t.Context(), nil)
	assert.ErrorIs(t, err, errcode.Unsupported)
}
