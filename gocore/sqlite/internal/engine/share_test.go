package engine

import (
	"context"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/caller"
	"github.com/transom/transom/gocore/sqlite/internal/filewatch"
	"github.com/transom/transom/internal/principal"
	"github.com/transom/transom/internal/testenv"
)

// A guestCall is the caller.Call of a user who is not the owner.
type guestCall struct {
	client
	uid int
}

func (g *guestCall) Principal() caller.Principal { return caller.Principal{ID: principal.User(g.uid)} }

func guest(uid int) context.Context {
	return context.WithValue(bg, caller.ContextKey{}, &guestCall{uid: uid})
}

// hog asks for n readers, and returns once each is lent or waited for. Each is
// given back when the channel yields.
func hog(ctx context.Context, t *testing.T, db *DB, n int) chan<- struct{} {
	ctx, cancel := context.WithCancel(ctx)
	finish := make(chan struct{})
	var loans sync.WaitGroup
	t.Cleanup(func() { cancel(); close(finish); loans.Wait() })
	for range n {
		loans.Go(func() { _ = db.pool.borrow(ctx, func(*slot) error { <-finish; return nil }) })
	}
	testenv.Eventually(t, "every loan to be asked for", func() bool {
		held, waiting := standing(ctx, db)
		return held+waiting == n
	})
	return finish
}

func standing(ctx context.Context, db *DB) (held, waiting int) {
	db.pool.mu.Lock()
	defer db.pool.mu.Unlock()
	share := db.pool.shareLocked(borrowerOf(ctx))
	return share.held, len(share.waiters)
}

func requireHolds(ctx context.Context, t *testing.T, db *DB, want int) {
	t.Helper()
	testenv.Eventually(t, "the share to be reached", func() bool { held, _ := standing(ctx, db); return held == want })
}

func TestShare_GreedyGuestsLeaveRoom(t *testing.T) {
	db := open(t, numbers(1), func(o *Config) { o.MaxReaders = 64 })
	first := hog(guest(1), t, db, 100)
	requireHolds(guest(1), t, db, 32)
	hog(guest(2), t, db, 100)
	requireHolds(guest(2), t, db, 16)
	require.EqualValues(t, 1, one(guest(3), t, db, "SELECT count(*) FROM n"))
	require.EqualValues(t, 1, one(bg, t, db, "SELECT count(*) FROM n"))

	for range 11 { // what comes back goes to whoever holds least
		first <- struct{}{}
	}
	requireHolds(guest(1), t, db, 21)
	requireHolds(guest(2), t, db, 21)
}

func TestShare_NobodyIsShutOut(t *testing.T) {
	everyone := map[string]context.Context{"the owner": bg, "housekeeping": Housekeeping(), "a guest": guest(1)}
	for _, readers := range []int{1, 2, 3, 8} {
		for name, wanting := range everyone {
			db := open(t, numbers(1), func(o *Config) { o.MaxReaders = readers })
			for other, ctx := range everyone {
				if other != name {
					hog(ctx, t, db, 10)
				}
			}
			require.NoError(t, db.Snapshot(wanting, func(ctx context.Context) error {
				require.EqualValues(t, 1, one(ctx, t, db, "SELECT count(*) FROM n"))
				return nil
			}), name)
			require.LessOrEqual(t, db.Stats().Readers, int64(readers+2))
		}
	}
}

func TestShare_AGuestEvictsOnlyItsOwn(t *testing.T) {
	db := open(t, numbers(1000))
	begin := func(ctx context.Context) <-chan [][]any {
		r := query(ctx, t, db, "SELECT * FROM n")
		_, err := r.Count(ctx)
		require.NoError(t, err)
		return spooled(t, r)
	}
	owners, others := begin(bg), begin(guest(2))
	for range 20 {
		begin(guest(1))
	}
	require.EqualValues(t, 17, db.Stats().Evictions)
	require.Empty(t, owners)
	require.Empty(t, others)
}

// A logText keeps what is logged.
type logText struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *logText) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *logText) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

func (l *logText) option(o *Config) { o.Logger = slog.New(slog.NewTextHandler(l, nil)) }

func TestWAL_StaysBoundedPastReadersThatNeverEnd(t *testing.T) {
	const limit, write = 256 << 10, 50 << 10
	const slow = "WITH RECURSIVE i(i) AS (SELECT min(id) FROM n UNION ALL SELECT i + 1 FROM i) SELECT count(*) FROM i"
	var log logText
	db := open(t, numbers(1000)+"CREATE TABLE big(v)", log.option, func(o *Config) { o.MaxWALBytes = limit })
	stuck, _ := started(bg, t, db, "SELECT * FROM n")
	hold(stuck, func() { <-t.Context().Done() }) // its spooling never ends

	ctx, cancel := context.WithCancel(guest(1))
	var retrying sync.WaitGroup
	var expired atomic.Int64
	defer retrying.Wait()
	defer cancel()
	retrying.Go(func() {
		for _, err := db.Values(ctx, stmtOf(slow)); ctx.Err() == nil; _, err = db.Values(ctx, stmtOf(slow)) {
			assert.ErrorIs(t, err, errcode.Expired)
			assert.ErrorContains(t, err, "MaxWALBytes")
			expired.Add(1)
		}
	})
	for expired.Load() < 2 {
		exec(bg, t, db, "INSERT INTO big VALUES (randomblob(?))", write)
		wal, err := filewatch.StampOf(db.Path() + "-wal")
		require.NoError(t, err)
		require.Less(t, wal.Size, int64(limit+2*write))
	}
	_, err := rest(stuck)
	fails(t, err, errcode.Expired, "MaxWALBytes")
	require.Empty(t, log.String())
}

func TestWAL_ARecallDelaysOnlyThoseWhoOwe(t *testing.T) {
	db := open(t, numbers(1))
	finish := hog(guest(1), t, db, 1)
	db.pool.evictAll(errcode.Expired, 0)
	require.EqualValues(t, 1, one(guest(2), t, db, "SELECT count(*) FROM n"))
	done := make(chan error)
	go func() { done <- db.pool.borrow(guest(1), func(*slot) error { return nil }) }()
	testenv.Eventually(t, "the slow guest waits", func() bool { _, waiting := standing(guest(1), db); return waiting == 1 })
	finish <- struct{}{}
	require.NoError(t, <-done)
}
