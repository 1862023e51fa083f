package robust

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/internal/testenv"
)

// Each way that a query can end comes up, and the connection stays open, so
// that its closing cannot hide a leak.
func TestLeaks_ManyQueries(t *testing.T) {
	s, rng := newSite(t), random(t)
	p := s.serve()
	r := s.client()
	require.NoError(t, lookUp(s.ctx, r, 1))
	before := p.holdings()
	for range scaled(3000, 100_000) {
		q := content.Query{ClientWindow: rng.IntN(4) == 0, CountFirst: rng.IntN(16) == 0}
		switch kind := rng.IntN(100); {
		case kind < 1:
			_, err := scan(s.ctx, r, q)
			require.NoError(t, err)
		case kind < 3: // going back spools
			c, err := openAt(s.ctx, r, q, 3000)
			require.NoError(t, err)
			require.True(t, c.First(), c.Err())
			require.NoError(t, checkItem(c, 1))
			require.NoError(t, c.Close())
		case kind < 6:
			ctx, cancel := context.WithCancel(s.ctx)
			c, err := openAt(ctx, r, q, 1+rng.IntN(1000))
			require.NoError(t, err)
			cancel()
			if _, err := finish(c); err != nil {
				require.ErrorIs(t, err, errcode.Canceled)
			}
		case kind < 20:
			c, err := openAt(s.ctx, r, q, rng.IntN(1000))
			require.NoError(t, err)
			require.NoError(t, c.Close())
		case kind < 25:
			q.Selection = "missing = 1"
			_, err := r.Query(s.ctx, itemsURI, q)
			requireCause(t, err, errcode.NotFound, "missing")
		default:
			require.NoError(t, lookUp(s.ctx, r, 1+rng.IntN(items)))
		}
	}
	p.requirePeakUnder(96 * mib)
	p.requireBackTo(before)
}

func TestLeaks_ClientsDieHoldingEverything(t *testing.T) {
	s := newSite(t)
	p := s.serve("--tx-time", "1h", "--cursor-idle", "1h") // so that only the deaths let go
	for range scaled(4, 200) {
		client := testenv.Start(t, testenv.Command(t, "holder", s.dir))
		client.Await("holding")
		held := p.status()
		require.GreaterOrEqual(t, held.Cursors, holderCursors)
		require.GreaterOrEqual(t, held.Transactions, 2)
		require.Positive(t, held.Observers)
		require.Positive(t, held.Counters["open_reads"])
		client.Kill()
	}
	r := s.client()
	s.requireEdition(r, 0) // no holder committed
	require.NoError(t, reissue(s.ctx, r, 1))
}
