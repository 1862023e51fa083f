package pager

import (
	"context"
	"errors"
	"math"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/page"
	"github.com/transom/transom/internal/quota"
)

var ctx = context.Background()

// counting gives rows of (position, padding), and fails at row failAt if that is positive.
type counting struct {
	rows, width, failAt int
	next, made, closes  int
}

var errSource = errors.New("the source broke")

func (s *counting) Columns() []string { return []string{"n", "pad"} }
func (s *counting) Close() error      { s.closes++; return nil }

func (s *counting) step(d *page.Draft) (bool, error) {
	switch {
	case s.closes > 0:
		return false, errors.New("read after close")
	case s.next == s.failAt && s.failAt > 0:
		return false, errSource
	case s.next == s.rows:
		return false, nil
	}
	d.Set(0, page.Value{Type: page.Integer, Bits: uint64(s.next)})
	d.SetText(1, strings.Repeat("x", s.width*(s.next%3)))
	s.next++
	s.made++
	return true, nil
}

type rewinding struct{ *counting }

func (s rewinding) Rewind(context.Context) error { s.next = 0; return nil }

func open(s *counting, repeatable bool, storage Storage) *Result {
	var src Basic = s
	if repeatable {
		src = rewinding{s}
	}
	r := new(Result)
	r.Init(Resolve(src, func(_ context.Context, _ Basic, d *page.Draft) (bool, error) { return s.step(d) }), nil, storage)
	return r
}

func firstCell(t require.TestingT, s Span, pos int) int {
	var reader page.Reader
	var row page.Row
	require.NoError(t, reader.Reset(s.Page))
	require.NoError(t, reader.Seek(pos-s.Start, &row))
	n, _ := row.Int64(0)
	return int(n)
}

// scan reads from the start, and returns how many rows came before the end or an error.
func scan(t *testing.T, r *Result) (int, error) {
	heap := &Heap{Size: 4096}
	for pos := 0; ; {
		s, err := r.Page(ctx, pos, heap)
		if err != nil || !s.Holds(pos) {
			return pos, err
		}
		require.Equal(t, pos, firstCell(t, s, pos))
		pos = s.Start + s.Rows
	}
}

func TestResult_RowIsRightOrExpired(t *testing.T) {
	dir := t.TempDir()
	rapid.Check(t, func(t *rapid.T) {
		src := &counting{rows: rapid.IntRange(0, 1500).Draw(t, "rows"), width: rapid.SampledFrom([]int{0, 40, 900}).Draw(t, "width")}
		limit := rapid.SampledFrom([]int{math.MaxInt, 0, 5000, 400 << 10}).Draw(t, "quota")
		spooled := quota.New("SpoolBytes", limit)
		r := open(src, rapid.Bool().Draw(t, "repeatable"), Storage{Dir: dir, Quota: spooled})
		heap := &Heap{Size: rapid.SampledFrom([]int{100, 4096, 1 << 16}).Draw(t, "page")}
		var inHand Span
		allowed := func(err error) {
			require.NotEqual(t, math.MaxInt, limit, "failed with room to spool: %v", err)
			require.Contains(t, []errcode.Code{errcode.Expired, errcode.Limit}, errcode.Of(err), "%v", err)
		}
		t.Repeat(map[string]func(*rapid.T){
			"page": func(t *rapid.T) {
				pos := rapid.IntRange(0, src.rows+2).Draw(t, "pos")
				if inHand.Start == 0 && inHand.Rows > 0 && inHand.Last() {
					return // a cursor keeps a page that is the whole result
				}
				s, err := r.Page(ctx, pos, heap)
				switch inHand = s; {
				case err != nil:
					allowed(err)
				case pos < src.rows:
					require.Equal(t, pos, firstCell(t, s, pos))
				default:
					require.Equal(t, src.rows, s.Total)
				}
			},
			"count": func(t *rapid.T) {
				if n, err := r.Count(ctx); err != nil {
					allowed(err)
				} else {
					require.Equal(t, src.rows, n)
				}
			},
			"park": func(t *rapid.T) {
				if err := r.Park(ctx, nil); err != nil {
					allowed(err)
				} else {
					require.Equal(t, 1, src.closes)
				}
			},
			"evict": func(t *rapid.T) {
				r.Evict(ctx, "as asked")
				require.Equal(t, 1, src.closes)
			},
		})
		require.NoError(t, r.Close())
		require.Equal(t, 1, src.closes)
		require.Zero(t, spooled.Used())
	})
}

func TestResult_ScanOfARepeatableSourceStoresNothing(t *testing.T) {
	src, spooled := &counting{rows: 5000, width: 50}, quota.New("SpoolBytes", math.MaxInt)
	r := open(src, true, Storage{Quota: spooled})
	defer r.Close()
	n, err := scan(t, r)
	require.NoError(t, err)
	assert.Equal(t, 5000, n)
	assert.Equal(t, 5000, src.made)
	assert.Zero(t, spooled.Used())
}

func TestResult_ScanGoesOnWhenTheSpoolFails(t *testing.T) {
	r := open(&counting{rows: 5000, width: 50}, false, Storage{Dir: "/no/such/folder"})
	defer r.Close()
	n, err := scan(t, r)
	require.NoError(t, err)
	assert.Equal(t, 5000, n)

	_, err = r.Page(ctx, 4000, &Heap{Size: 4096})
	assert.ErrorIs(t, err, errcode.Expired)
	assert.ErrorContains(t, err, "/no/such/folder")
}

func TestResult_RowsBeforeAFailureArriveAndThenItDoes(t *testing.T) {
	r := open(&counting{rows: 500, failAt: 123}, false, Storage{})
	defer r.Close()
	n, err := scan(t, r)
	assert.Equal(t, 123, n)
	assert.ErrorIs(t, err, errSource)
	_, err = r.Count(ctx)
	assert.ErrorIs(t, err, errSource)
}

func TestResult_SourceThatChangesItsLengthIsAnError(t *testing.T) {
	src := &counting{rows: 500, width: 2000}
	r := open(src, true, Storage{})
	defer r.Close()
	_, err := r.Count(ctx)
	require.NoError(t, err)
	src.rows = 400
	_, err = scan(t, r)
	assert.ErrorContains(t, err, "no longer has 500 rows")
}

func TestResult_CountingAgainAndAgainStaysNearTheQuota(t *testing.T) {
	const limit, width = 300 << 10, 400 << 10
	src, spooled := &counting{rows: 100, width: width}, quota.New("SpoolBytes", limit)
	r := open(src, false, Storage{Dir: t.TempDir(), Quota: spooled})
	for range 20 {
		_, err := r.Count(ctx)
		require.ErrorIs(t, err, errcode.Limit)
	}
	kept := 0
	for _, e := range r.spool.entries {
		kept += e.size
	}
	assert.Less(t, kept, limit+3*width, "one page may pass the quota")

	n, err := scan(t, r)
	require.NoError(t, err)
	assert.Equal(t, 100, n)
	require.NoError(t, r.Close())
	assert.Zero(t, spooled.Used())
}
