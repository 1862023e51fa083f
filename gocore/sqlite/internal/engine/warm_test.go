package engine

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/internal/testenv"
)

// wide makes a table w(id, v) with one row in each page.
func wide(rows int) string {
	return fmt.Sprintf(`CREATE TABLE w(id INTEGER PRIMARY KEY, v, filler);
		WITH RECURSIVE i(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM i WHERE i < %d)
		INSERT INTO w SELECT i, 0, zeroblob(3000) FROM i;`, rows)
}

// keepWarm holds db in a spell with a cache and kept locks, until something cools it.
func keepWarm(db *DB) {
	w := &db.pool.warmth
	w.cool()
	w.mu.Lock()
	defer w.mu.Unlock()
	w.timer, w.caching = time.AfterFunc(time.Hour, w.ring), true
	w.inSpell.Store(true)
	w.commons.ResetCache(w.budget)
	w.commons.KeepLocks(true)
}

func TestWarm_EveryCommitIsSeen(t *testing.T) {
	const rows = 300 // more than the cache holds
	for name, mode := range map[string]func(*Config){"writable": func(*Config) {}, "read-only": readOnly} {
		t.Run(name, func(t *testing.T) {
			db := open(t, wide(rows)+"PRAGMA journal_mode = WAL", mode, func(o *Config) { o.CacheBytes = 2 << 20 })
			other := outsider(t, db.Path())
			other("PRAGMA synchronous = OFF; PRAGMA busy_timeout = 0")
			keepWarm(db)
			for version := 1; version <= 24; version++ {
				other(fmt.Sprint("UPDATE w SET v = ", version))
				if version%2 == 0 {
					db.pool.warmth.dropLocks()
				}
				other([]string{"", "PRAGMA wal_checkpoint", "PRAGMA wal_checkpoint(TRUNCATE)"}[version%3])
				db.pool.warmth.commons.KeepLocks(true)
				for i := range rows {
					require.EqualValues(t, version, one(bg, t, db, "SELECT v FROM w WHERE id = ?", (i+version*200)*7%rows+1))
				}
			}
			require.Positive(t, db.Stats().CachedBytes)
			require.LessOrEqual(t, db.Stats().CachedBytes, int64(2<<20))
		})
	}
}

func TestWarm_ReadersRaceWithCheckpoints(t *testing.T) {
	const rows = 40
	db := open(t, wide(rows))
	other := outsider(t, db.Path())
	other("PRAGMA synchronous = OFF; PRAGMA busy_timeout = 60000")
	ctx, stop := context.WithCancel(bg)
	var readers sync.WaitGroup
	defer readers.Wait()
	defer stop()
	for range 2 {
		readers.Go(func() {
			for last := int64(0); ctx.Err() == nil; {
				found, err := db.Values(bg, stmtOf("SELECT min(v), max(v) FROM w"))
				if !assert.NoError(t, err) || !assert.Equal(t, found[0][0], found[0][1]) || !assert.GreaterOrEqual(t, found[0][0], last) {
					return
				}
				last = found[0][0].(int64)
			}
		})
	}
	for version := 1; version <= 100; version++ {
		other(fmt.Sprint("UPDATE w SET v = ", version, "; PRAGMA wal_checkpoint"))
		require.EqualValues(t, version, one(bg, t, db, "SELECT min(v) FROM w"))
	}
}

func TestWarm_AnotherProgramCanEmptyTheWAL(t *testing.T) {
	db := open(t, wide(10))
	other := outsider(t, db.Path())
	exec(bg, t, db, "UPDATE w SET v = 1")
	for start := time.Now(); time.Since(start) < 2*settleTime; {
		one(bg, t, db, "SELECT v FROM w")
	}
	other("PRAGMA busy_timeout = 60000; UPDATE w SET v = 2; PRAGMA wal_checkpoint(TRUNCATE)")
	require.Zero(t, db.peek.Marks().Frames)
}

func TestWarm_KeptLocksDoNotUnboundTheWAL(t *testing.T) {
	var log logText
	db := open(t, wide(100), log.option, func(o *Config) { o.MaxWALBytes = 64 << 10 })
	keepWarm(db)
	one(bg, t, db, "SELECT v FROM w")
	exec(bg, t, db, "UPDATE w SET v = 1")
	exec(bg, t, db, "UPDATE w SET v = 2 WHERE id = 1")
	require.Less(t, db.peek.Marks().Frames, uint32(10))
	require.Empty(t, log.String())
}

func TestWarm_AScanLeavesTheCacheAlone(t *testing.T) {
	db := open(t, wide(2000))
	keepWarm(db)
	require.EqualValues(t, 0, one(bg, t, db, "SELECT sum(v) FROM w"))
	require.EqualValues(t, 32*db.pageSize, db.Stats().CachedBytes)
}

func TestWarm_AnIdleDatabaseKeepsNothing(t *testing.T) {
	db := open(t, wide(2000))
	id := 0
	testenv.Eventually(t, "pages to be cached", func() bool {
		id = id%2000 + 1
		one(bg, t, db, "SELECT v FROM w WHERE id = ?", id)
		return db.Stats().CachedBytes > 0
	})
	w := &db.pool.warmth
	w.ring() // the spell's end, if that has yet to come
	w.ring()
	require.Zero(t, db.Stats().CachedBytes)
	w.mu.Lock()
	defer w.mu.Unlock()
	require.Nil(t, w.timer)
}
