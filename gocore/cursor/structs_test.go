package cursor_test

import (
	"context"
	"database/sql"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
)

func collect[T any](t *testing.T, src cursor.Source) (rows []T, err error) {
	for row, rowErr := range cursor.All[T](cursorOver(t, src)) {
		require.NoError(t, err, "an error must come last")
		if err = rowErr; err == nil {
			rows = append(rows, row)
		}
	}
	return rows, err
}

func assertRows[T any](t *testing.T, src cursor.Source, want ...T) {
	t.Helper()
	got, err := collect[T](t, src)
	require.NoError(t, err)
	assert.Equal(t, want, got)
}

type keyed struct {
	ID    int64
	Title string // hidden by the outer struct's
}

type Stamped struct {
	CreatedAt time.Time
	*Stamped  // a cycle
}

type story struct {
	keyed
	*Stamped
	Title   string
	Body    *string `db:"abstract,omitempty"`
	Score   sql.NullFloat64
	Skipped int `db:"-"`
	Spare   int
}

func TestAll_FillsStructs(t *testing.T) {
	m := matrixOf(t, "_id TITLE Abstract created_at score", 1, "a", "text", 0, 0.5, 2, "b", nil, 60, nil)
	want := []story{
		{keyed: keyed{ID: 1}, Stamped: &Stamped{CreatedAt: time.Unix(0, 0).UTC()}, Title: "a", Body: new("text"), Score: sql.NullFloat64{Float64: 0.5, Valid: true}},
		{keyed: keyed{ID: 2}, Stamped: &Stamped{CreatedAt: time.Unix(60, 0).UTC()}, Title: "b"},
	}
	assertRows(t, m, want...)
	assertRows(t, m, &want[0], &want[1])

	type tagFirst struct {
		Name  string
		Label string `db:"name"`
	}
	assertRows(t, matrixOf(t, "name", "x"), tagFirst{Label: "x"})
}

func TestAll_FillsSingleValues(t *testing.T) {
	assertRows(t, sequence(t, 1, 2), 1, 2)
	assertRows(t, matrixOf(t, "a", nil, "x"), nil, new("x"))
	assertRows(t, matrixOf(t, "a", "x"), sql.NullString{String: "x", Valid: true})
	assertRows(t, matrixOf(t, "a", 0), time.Unix(0, 0).UTC())
	assertRows[any](t, matrixOf(t, "a", "x", 1.5), "x", 1.5)
}

func TestAll_SkipsColumnsThatAProviderHasGained(t *testing.T) {
	m := matrixOf(t, "done _id title due", 0, 1, "a", nil)
	assertRows(t, m, keyed{1, "a"})
	assertRows(t, m, &keyed{1, "a"})

	_, err := collect[keyed](t, cursor.NewMatrix("_id", "titel"))
	assert.ErrorContains(t, err, `no field for column "titel"`)
}

func TestAll_RefusesColumnsWithNoClearPlace(t *testing.T) {
	for _, column := range []string{"other", "skipped", "body", "keyed"} {
		_, err := collect[story](t, cursor.NewMatrix("title", column))
		assert.ErrorIs(t, err, errcode.NotFound)
		assert.ErrorContains(t, err, column)
	}
	_, err := collect[story](t, cursor.NewMatrix("id", "_id"))
	assert.ErrorContains(t, err, "the same field")
	_, err = collect[struct{ URL, Url string }](t, cursor.NewMatrix("url"))
	assert.ErrorContains(t, err, "more than one field")
	_, err = collect[struct{ *keyed }](t, cursor.NewMatrix("id"))
	assert.ErrorIs(t, err, errcode.NotFound)
	_, err = collect[int](t, cursor.NewMatrix("a", "b"))
	assert.ErrorIs(t, err, errcode.Invalid)
}

func TestAll_EndsWithTheError(t *testing.T) {
	rows, err := collect[int](t, matrixOf(t, "n", 1, nil, 3))
	assert.Equal(t, []int{1}, rows)
	assert.ErrorContains(t, err, `row 1, column "n"`)
	_, err = collect[int](t, failingAt(sequence(t, 1, 5), 3))
	assert.ErrorIs(t, err, errCutShort)
}

func TestAll_GoesOnFromWhereALoopStopped(t *testing.T) {
	c := cursorOver(t, sequence(t, 1, 3))
	var firsts []int
	for range 2 {
		for n, err := range cursor.All[int](c) {
			require.NoError(t, err)
			firsts = append(firsts, n)
			break
		}
	}
	assert.Equal(t, []int{1, 2}, firsts)
}

func ExampleAll() {
	m := cursor.NewMatrix("_id", "title", "done")
	_ = m.Add(1, "Milk", false)
	_ = m.Add(2, "Rent", true)
	c := cursor.New(context.Background(), m)
	defer c.Close()

	type note struct {
		ID   int64
		Text string `db:"title"`
		Done bool
	}
	for n, err := range cursor.All[note](c) {
		fmt.Println(n, err)
	}
	// Output:
	// {1 Milk false} <nil>
	// {2 Rent true} <nil>
}
