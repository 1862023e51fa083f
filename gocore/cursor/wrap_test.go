package cursor_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/pager"
)

func echoExtras(_ context.Context, extras map[string]any) (map[string]any, error) { return extras, nil }

func TestWrap_KeepsAndChangesEachRowOnce(t *testing.T) {
	seen := 0
	c := cursorOver(t, cursor.Wrap(sequence(t, 0, 49_999), cursor.Hooks{
		Row: func(_ context.Context, row *cursor.Row) (bool, error) {
			seen++
			n := row.Value(0).(int64)
			row.SetInt64(0, -n)
			return n%2 == 0, nil
		},
	}))
	n, err := c.Count()
	require.NoError(t, err)
	assert.Equal(t, 25_000, n)
	for _, pos := range []int{24_999, 1, 20_000} {
		require.True(t, c.MoveTo(pos))
		assert.EqualValues(t, -2*pos, c.Int64(0))
	}
	assert.Equal(t, 50_000, seen)
}

// fading sets its cell in the first row only, and never ends.
type fading struct {
	cursor.Source
	rows int
}

func (f *fading) Next(_ context.Context, row *cursor.Row) (bool, error) {
	if f.rows++; f.rows == 1 {
		row.SetText(0, "secret")
	}
	return true, nil
}

func TestWrap_ADroppedRowLeavesNothingBehind(t *testing.T) {
	src := &fading{Source: cursor.NewMatrix("a")}
	c := cursorOver(t, cursor.Wrap(src, cursor.Hooks{
		Row: func(context.Context, *cursor.Row) (bool, error) { return src.rows > 1, nil },
	}))
	require.True(t, c.Next())
	assert.Nil(t, c.Value(0))
}

func TestWrap_DroppingRowsForEverCanBeCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	c := cursor.New(ctx, cursor.Wrap(&fading{Source: cursor.NewMatrix("a")}, cursor.Hooks{
		Row: func(context.Context, *cursor.Row) (bool, error) { cancel(); return false, nil },
	}))
	defer c.Close()
	assert.False(t, c.Next())
	assert.ErrorIs(t, c.Err(), context.Canceled)
}

func TestWrap_LayersExtrasRespondAndClose(t *testing.T) {
	var closed []string
	inner := cursor.Wrap(sequence(t, 1, 3), cursor.Hooks{
		Extras:  map[string]any{"a": 1, "b": 1},
		Respond: echoExtras,
		Close:   func() error { closed = append(closed, "inner"); return errCutShort },
	})
	outer := cursor.Wrap(inner, cursor.Hooks{
		Extras: map[string]any{"b": 2},
		Close:  func() error { closed = append(closed, "outer"); return nil },
	})
	c := cursorOver(t, outer)
	assert.Equal(t, map[string]any{"a": 1, "b": 2}, c.Extras())
	require.True(t, c.Last())
	answer, err := c.Respond(t.Context(), map[string]any{"ping": true})
	require.NoError(t, err)
	assert.Equal(t, map[string]any{"ping": true}, answer)
	assert.ErrorIs(t, c.Close(), errCutShort)
	assert.NoError(t, outer.Close())
	assert.Equal(t, []string{"inner", "outer"}, closed)

	_, err = cursorOver(t, cursor.Wrap(sequence(t, 1, 3), cursor.Hooks{})).Respond(t.Context(), nil)
	assert.ErrorIs(t, err, errcode.Unsupported)
}

// pooled has the abilities of a source that fills windows by itself.
type pooled struct {
	*cursor.Matrix
	keeper *pager.Keeper
}

func (p *pooled) Abilities() pager.Abilities {
	a := cursor.Wrap(p.Matrix, cursor.Hooks{}).(pager.Able).Abilities()
	a.Filler, a.Holder = p, p
	return a
}

func (*pooled) Fill(context.Context, pager.Target) (pager.Filled, error) {
	return pager.Filled{Done: true}, nil
}
func (p *pooled) Hold(keeper *pager.Keeper) { p.keeper = keeper }

func TestWrap_ClaimsOnlyWhatItCanDo(t *testing.T) {
	keepAll := func(context.Context, *cursor.Row) (bool, error) { return true, nil }
	matrix := sequence(t, 1, 3)
	for name, tc := range map[string]struct {
		src            cursor.Source
		hooks          cursor.Hooks
		fills, rewinds bool
	}{
		"plain":    {src: struct{ cursor.Source }{matrix}},
		"rewinder": {src: matrix, rewinds: true},
		"filler":   {src: &pooled{Matrix: matrix}, fills: true, rewinds: true},
		"row hook": {src: &pooled{Matrix: matrix}, hooks: cursor.Hooks{Row: keepAll}},
	} {
		for _, respond := range []bool{false, true} {
			if respond {
				tc.hooks.Respond = echoExtras
			}
			src := cursor.Wrap(tc.src, tc.hooks)
			fills := src.(pager.Able).Abilities().Filler != nil
			_, rewinds := src.(cursor.Rewinder)
			_, responds := src.(cursor.Responder)
			assert.Equal(t, []bool{tc.fills, tc.rewinds, respond}, []bool{fills, rewinds, responds}, name)
		}
	}
}

func TestWrap_ASourceInsideCanStillBeEvicted(t *testing.T) {
	inner, closes := &pooled{Matrix: sequence(t, 0, 9_999)}, 0
	c := cursorOver(t, mustMerge(t, failingAt(countingCloses(inner, &closes), -1)))
	require.True(t, c.Next())
	<-inner.keeper.Evict()
	assert.Equal(t, 1, closes)
	require.True(t, c.Last())
	assert.EqualValues(t, 9_999, c.Int64(0))
}

func TestWrap_TakesExtrasThatAreSetAfterIt(t *testing.T) {
	extras := map[string]any{}
	src := cursor.Wrap(cursor.NewMatrix("a"), cursor.Hooks{Extras: extras})
	extras["late"] = true
	c := cursor.New(t.Context(), src)
	defer c.Close()
	require.Equal(t, map[string]any{"late": true}, c.Extras())
}

func TestClose_GoesOnPastAPartThatPanics(t *testing.T) {
	var closed []string
	noting := func(name string, src cursor.Source) cursor.Source {
		return cursor.Wrap(src, cursor.Hooks{Close: func() error { closed = append(closed, name); return nil }})
	}
	broken := cursor.Wrap(cursor.NewMatrix("a"), cursor.Hooks{Close: func() error { panic("as asked") }})
	all, err := cursor.Merge(noting("around it", broken), noting("after it", cursor.NewMatrix("a")))
	require.NoError(t, err)
	require.ErrorContains(t, cursor.New(t.Context(), all).Close(), "as asked")
	require.Equal(t, []string{"around it", "after it"}, closed)
}
