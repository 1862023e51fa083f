package engine

import (
	"context"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/sqlite/internal/filewatch"
	"github.com/transom/transom/internal/testenv"
)

func twoReaders(o *Config) { o.MaxReaders = 2 }

func TestPool_EvictsTheLeastRecentlyUsed(t *testing.T) {
	db := open(t, numbers(1000), twoReaders)
	recent, _ := started(bg, t, db, "SELECT * FROM n")
	stale, first := started(bg, t, db, "SELECT * FROM n")
	kept, spool := spooled(t, recent), spooled(t, stale)
	recent.keeper.Enter()
	_, _, err := window(recent, 1<<10)
	recent.keeper.Leave()
	require.NoError(t, err)
	exec(bg, t, db, "DELETE FROM n")

	require.EqualValues(t, 0, one(bg, t, db, "SELECT count(*) FROM n"))
	require.Len(t, <-spool, 1000-len(first))
	require.Empty(t, kept)
	require.EqualValues(t, 1, db.Stats().Evictions)
}

func TestPool_ExpiresWhatCannotBeSpooled(t *testing.T) {
	db := open(t, numbers(1000), twoReaders)
	err := db.Snapshot(bg, func(ctx context.Context) error {
		unheld, _ := started(bg, t, db, "SELECT * FROM n")
		hasty, cancel := context.WithTimeout(bg, time.Millisecond)
		defer cancel()
		_, err := db.Values(hasty, stmtOf("SELECT 1"))
		if db.Stats().Evictions == 0 { // unless this machine stalled for a second
			require.ErrorIs(t, err, errcode.Deadline)
		}

		started(bg, t, db, "SELECT * FROM n")
		started(bg, t, db, "SELECT * FROM n")
		_, err = rest(unheld)
		fails(t, err, errcode.Expired, "MaxReaders")
		_, err = db.Values(ctx, stmtOf("SELECT 1"))
		return err
	})
	fails(t, err, errcode.Expired, "MaxReaders")
}

func TestPool_MoreCursorsThanConnections(t *testing.T) {
	db := open(t, numbers(500), twoReaders)
	var clients sync.WaitGroup
	for range 8 {
		clients.Go(func() {
			var finishers []func() int
			for range 5 {
				r, err := db.Query(bg, stmtOf("SELECT * FROM n"))
				if !assert.NoError(t, err) {
					return
				}
				var mu sync.Mutex // a pager's
				var first [][]any
				finish := sync.OnceValue(func() int {
					mu.Lock()
					defer mu.Unlock()
					defer r.Close()
					rows, err := rest(r)
					assert.NoError(t, err)
					return len(first) + len(rows)
				})
				keeper := hold(r, func() { finish() })
				keeper.Enter()
				mu.Lock()
				first, _, err = window(r, 1<<10)
				mu.Unlock()
				keeper.Leave()
				assert.NoError(t, err)
				finishers = append(finishers, finish)
			}
			for _, finish := range finishers {
				assert.Equal(t, 500, finish())
			}
		})
	}
	clients.Wait()
	require.Positive(t, db.Stats().Evictions)
	require.LessOrEqual(t, db.Stats().Readers, int64(2))
}

func TestPool_ShrinksWhenIdle(t *testing.T) {
	testenv.NoLeaks(t)
	db := open(t, numbers(1000))
	r, before := record(db), testenv.UsageOf(os.Getpid())
	var all []*Rows
	for range 6 {
		rows, _ := started(bg, t, db, "SELECT * FROM n")
		all = append(all, rows)
	}
	require.Greater(t, testenv.UsageOf(os.Getpid()).FDs, before.FDs)
	exec(bg, t, db, "DELETE FROM n WHERE id = 1")
	for _, rows := range all {
		rows.Close()
	}
	testenv.Settles(t, os.Getpid(), before)
	exec(bg, t, db, "DELETE FROM n WHERE id = 2")
	require.Equal(t, "DELETE n [[1]]; DELETE n [[2]]", r.take())
	require.EqualValues(t, 998, one(bg, t, db, "SELECT count(*) FROM n"))
}

func TestWAL_StaysBoundedPastStalledReaders(t *testing.T) {
	const limit, write = 512 << 10, 50 << 10
	db := open(t, numbers(1000)+"CREATE TABLE big(v)", func(o *Config) { o.MaxWALBytes = limit })
	held, first := started(bg, t, db, "SELECT * FROM n")
	spool := spooled(t, held)
	unheld, _ := started(bg, t, db, "SELECT * FROM n")
	exec(bg, t, db, "DELETE FROM n")
	for range 60 {
		exec(bg, t, db, "INSERT INTO big VALUES (randomblob(?))", write)
		wal, err := filewatch.StampOf(db.Path() + "-wal")
		require.NoError(t, err)
		require.Less(t, wal.Size, int64(limit+2*write))
	}
	require.Len(t, <-spool, 1000-len(first))
	_, err := rest(unheld)
	fails(t, err, errcode.Expired, "MaxWALBytes")
}

func TestWAL_CursorsAreSpooledBeforeAWriteMustWait(t *testing.T) {
	const limit = 512 << 10
	db := open(t, numbers(50_000)+"CREATE TABLE big(v)", func(o *Config) { o.MaxWALBytes = limit })
	c := cursor.New(bg, query(bg, t, db, "SELECT id FROM n"))
	defer c.Close()
	require.True(t, c.Next())
	exec(bg, t, db, "INSERT INTO big VALUES (zeroblob(?))", 2*limit/3)
	exec(bg, t, db, "DELETE FROM n WHERE id = 50000")
	testenv.Eventually(t, "the cursor to be spooled", func() bool { return db.Stats().OpenReads == 0 })
	require.Zero(t, db.Stats().Evictions)
	require.True(t, c.Last())
	require.EqualValues(t, 50_000, c.Int64(0))
}

func TestWAL_AnotherProgramsReaderDoesNotStopWrites(t *testing.T) {
	var log logText
	db := open(t, "CREATE TABLE big(v)", log.option, func(o *Config) { o.MaxWALBytes = 128 << 10 })
	other := outsider(t, db.Path())
	other("BEGIN; SELECT count(*) FROM big")
	for range 4 {
		exec(bg, t, db, "INSERT INTO big VALUES (randomblob(60000))")
	}
	require.Greater(t, int(db.peek.Marks().Frames)*db.pageSize, 240000)
	require.Contains(t, log.String(), "another program")
	other("COMMIT")
	for range 2 {
		exec(bg, t, db, "INSERT INTO big VALUES (randomblob(60000))")
	}
	require.Less(t, int(db.peek.Marks().Frames)*db.pageSize, 200000)
}

func TestClose_EndsEverything(t *testing.T) {
	testenv.NoLeaks(t)
	db := open(t, numbers(1000))
	idle, _ := started(bg, t, db, "SELECT * FROM n")
	unstarted, sorting := query(bg, t, db, "SELECT 1"), query(bg, t, db, endless)
	done := make(chan error)
	go func() {
		_, err := rest(sorting)
		done <- err
	}()
	testenv.Eventually(t, "the sort to start", func() bool { return db.Stats().OpenReads == 2 })
	err := db.Transact(bg, func(ctx context.Context) error {
		exec(ctx, t, db, "DELETE FROM n")
		return db.Close()
	})
	require.ErrorIs(t, err, errcode.Closed)
	require.ErrorIs(t, <-done, errcode.Closed)
	for _, r := range []*Rows{idle, unstarted} {
		_, err = rest(r)
		require.ErrorIs(t, err, errcode.Closed)
	}
	_, err = db.Query(bg, stmtOf("SELECT 1"))
	require.ErrorIs(t, err, errcode.Closed)
	_, err = db.Exec(bg, stmtOf("DELETE FROM n"))
	require.ErrorIs(t, err, errcode.Closed)
	require.NoFileExists(t, db.Path()+"-wal")
	require.EqualValues(t, 1000, one(bg, t, openPath(t, db.Path()), "SELECT count(*) FROM n"))
}
