package interop

import (
	"fmt"
	"math"
	"os"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/internal/testenv"
)

func requireItem(t *testing.T, c *cursor.Cursor, id int64) {
	want := fmt.Sprintf("%0100d", id)
	if c.Int64(0) != id || c.Int64(1) != id*wide || c.Float64(2) != float64(id)/2 ||
		c.Text(3) != want || string(c.View(4)) != "\x00\xff" || !c.IsNull(5) {
		t.Helper()
		t.Fatalf("item %d is %v %v %v %q %q %v (%v)", id, c.Value(0), c.Value(1), c.Value(2), c.Value(3), c.Value(4), c.Value(5), c.Err())
	}
}

func (s *served) requireOneItem(id int64) {
	c, err := s.Query(s.ctx, fmt.Sprint(items, "/", id), content.Query{})
	require.NoError(s.t, err)
	defer c.Close()
	require.True(s.t, c.Next())
	requireItem(s.t, c, id)
	require.False(s.t, c.Next())
	require.NoError(s.t, c.Err())
}

func TestQuery_Small(t *testing.T) {
	s := serve(t)
	s.requireOneItem(7)

	c, err := s.Query(s.ctx, items, content.Query{
		Projection: []string{"id", "half"}, Selection: "big > ?", Args: []any{(itemCount - 5) * wide},
		SortOrder: "id DESC", Limit: 2, Offset: 1,
	})
	require.NoError(t, err)
	defer c.Close()
	require.Equal(t, []string{"id", "half"}, c.Columns())
	var got []any
	for c.Next() {
		got = append(got, c.Value(0), c.Value(1))
	}
	require.NoError(t, c.Err())
	require.Equal(t, []any{int64(49999), 24999.5, int64(49998), 24999.0}, got)
}

func TestQuery_Large(t *testing.T) {
	for name, tc := range map[string]struct {
		query  content.Query
		window string
	}{
		"in the provider's windows": {content.Query{}, "transom window"},
		"in small windows":          {content.Query{WindowSize: 128 << 10, Limit: math.MaxInt}, "transom window"},
		"counted first":             {content.Query{CountFirst: true}, "transom window"},
		"in the client's window":    {content.Query{ClientWindow: true}, "transom client window"},
	} {
		t.Run(name, func(t *testing.T) {
			s := serve(t)
			c, err := s.Query(s.ctx, items, tc.query)
			require.NoError(t, err)
			defer c.Close()
			for id := int64(1); id <= itemCount; id++ {
				require.True(t, c.Next(), "row %d: %v", id, c.Err())
				requireItem(t, c, id)
				if id == itemCount/2 {
					require.True(t, mapped(t, os.Getpid(), tc.window), "the rows did not come by shared memory")
					n, err := c.Count()
					require.NoError(t, err)
					require.Equal(t, itemCount, n)
				}
			}
			require.False(t, c.Next())

			for _, row := range []int{1, 40_000, 20_000, itemCount - 1} {
				require.True(t, c.MoveTo(row), "row %d: %v", row, c.Err())
				requireItem(t, c, int64(row+1))
				require.True(t, c.Previous())
				requireItem(t, c, int64(row))
			}
			require.False(t, c.MoveTo(math.MaxInt))
			require.Equal(t, itemCount, c.Position())
			require.NoError(t, c.Err())
		})
	}
}

func TestQuery_ByTheLane(t *testing.T) {
	if runtime.GOMAXPROCS(0) < 2 || runtime.NumCPU() < 2 {
		t.Skip("a process with one processor does not poll")
	}
	s := serve(t)
	testenv.Eventually(t, "the provider takes up a lane", func() bool {
		for range 1000 {
			_, err := s.Type(s.ctx, items)
			require.NoError(t, err)
		}
		return mapped(t, s.provider.PID(), "transom lane")
	})
	for id := range int64(2000) {
		s.requireOneItem(id + 1)
	}
}

func TestErrors_KeepTheirCodes(t *testing.T) {
	s := serve(t)
	_, err := s.Query(s.ctx, root+"/absent", content.Query{})
	require.ErrorIs(t, err, errcode.NotFound)
	require.ErrorContains(t, err, "absent")
	_, err = s.Query(s.ctx, items, content.Query{Selection: "id = = 1"})
	require.ErrorIs(t, err, errcode.Invalid)
	_, err = s.Insert(s.ctx, notes, content.Values{"title": nil})
	require.ErrorIs(t, err, errcode.Constraint)
	_, err = s.Call(s.ctx, root, "absent", "", nil)
	require.ErrorIs(t, err, errcode.Unsupported)

	c, err := s.Query(s.ctx, items, content.Query{})
	require.NoError(t, err)
	defer c.Close()
	s.provider.Kill()
	require.False(t, c.Last())
	require.ErrorIs(t, c.Err(), errcode.Dead)
}
