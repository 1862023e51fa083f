package engine

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/commit"
	"github.com/transom/transom/internal/testenv"
)

// together queues the writes in order behind a transaction, lets them go, and
// returns their errors.
func together(t *testing.T, db *DB, writes ...func() error) []error {
	errs := make([]error, len(writes))
	var all sync.WaitGroup
	require.ErrorIs(t, db.Transact(bg, func(context.Context) error {
		for i, write := range writes {
			all.Go(func() { errs[i] = write() })
			testenv.Eventually(t, "a write to queue", func() bool {
				db.queue.mu.Lock()
				defer db.queue.mu.Unlock()
				return db.queue.led && len(db.queue.waiting) == i
			})
		}
		return errUndo
	}), errUndo)
	all.Wait()
	return errs
}

// openPatient has groups take every write that is queued, however slow the machine.
func openPatient(t *testing.T, script string, changes ...func(*Config)) *DB {
	db := open(t, script, changes...)
	db.groupTime, db.groupPatience = time.Hour, time.Hour
	return db
}

func writeOf(ctx context.Context, db *DB, sql string, args ...any) func() error {
	return func() error {
		_, err := db.Exec(ctx, stmtOf(sql, args...))
		return err
	}
}

func TestGroup_QueuedWritesShareOneCommitAndKeepTheirNotices(t *testing.T) {
	db := openPatient(t, "CREATE TABLE t(id INTEGER PRIMARY KEY)")
	var heard []commit.Record
	db.Watch(func(r commit.Record) { heard = append(heard, r) })
	var writes []func() error
	var want []commit.Record
	for i := range int64(32) {
		writes = append(writes, writeOf((&client{token: i}).in(bg), db, "INSERT INTO t VALUES (?)", i))
		edit := commit.Edit{Origin: commit.Origin{Token: i}, Verb: commit.Insert, Table: "t", Keys: [][]any{{i}}}
		want = append(want, commit.Record{Sequence: uint64(i + 1), Edits: []commit.Edit{edit}})
	}
	require.NoError(t, errors.Join(together(t, db, writes...)...))
	require.EqualValues(t, 1, db.Stats().Commits)
	require.Equal(t, want, heard)
}

func TestGroup_EachMemberSucceedsOrFailsAlone(t *testing.T) {
	const schema = `CREATE TABLE t(v UNIQUE); CREATE TABLE later(v REFERENCES t(v) DEFERRABLE INITIALLY DEFERRED);
		CREATE TABLE strict(n INTEGER) STRICT; INSERT INTO t VALUES ('taken');
		CREATE TRIGGER undo BEFORE DELETE ON t BEGIN SELECT RAISE(ROLLBACK, 'never'); END`
	for sql, code := range map[string]errcode.Code{
		"INSERT INTO t VALUES ('lost'), ('taken')":             errcode.Constraint,
		"INSERT OR FAIL INTO t VALUES ('lost'), ('taken')":     errcode.Constraint,
		"INSERT OR ROLLBACK INTO t VALUES ('lost'), ('taken')": errcode.Constraint,
		"DELETE FROM t":                        errcode.Constraint,
		"INSERT INTO later VALUES ('missing')": errcode.Constraint,
		"INSERT INTO strict VALUES (1), ('x')": errcode.Constraint,
		"INSERT INTO nowhere VALUES (1)":       errcode.NotFound,
		"INSERT INTO t " + endless:             errcode.Limit,
	} {
		for place := range 3 {
			t.Run(fmt.Sprintf("%.30s at %d", sql, place), func(t *testing.T) {
				db := openPatient(t, schema, func(o *Config) { o.QueryTime = 100 * time.Millisecond })
				r, who := record(db), new(client)
				writes := []func() error{
					writeOf(who.in(bg), db, "INSERT INTO t VALUES (last_insert_rowid())"), writeOf(bg, db, "INSERT INTO t VALUES ('b')"),
				}
				errs := together(t, db, slices.Insert(writes, place, writeOf(bg, db, sql))...)
				require.ErrorIs(t, errs[place], code)
				require.NoError(t, errors.Join(slices.Delete(errs, place, place+1)...))
				require.Equal(t, "0,b,taken", one(bg, t, db, "SELECT group_concat(v ORDER BY v) FROM t"))
				require.EqualValues(t, 0, one(bg, t, db, "SELECT (SELECT count(*) FROM later) + (SELECT count(*) FROM strict)"))
				require.Equal(t, "INSERT t [[2]]; INSERT t [[3]]", r.take())
				require.EqualValues(t, 1, who.state.TotalChanges.Load())
			})
		}
	}
}

func TestGroup_AFailureNeverRestsOnAWriteThatWasUndone(t *testing.T) {
	db := openPatient(t, "CREATE TABLE t(v UNIQUE)")
	givesUp, cancel := context.WithCancel(bg)
	undoes := func() error {
		return db.TransactShared(bg, func(ctx context.Context) error {
			cancel()
			return writeOf(ctx, db, "INSERT OR ROLLBACK INTO t VALUES ('b'), ('b')")()
		})
	}
	r := record(db)
	errs := together(t, db, writeOf(bg, db, "INSERT INTO t VALUES (0)"),
		writeOf(givesUp, db, "INSERT INTO t(rowid, v) VALUES (7, 'a')"), writeOf(bg, db, "INSERT INTO t VALUES ('a')"), undoes)
	require.NoError(t, errors.Join(errs[0], errs[2]))
	require.ErrorIs(t, errs[1], errcode.Canceled)
	require.ErrorIs(t, errs[3], errcode.Constraint)
	require.Equal(t, "0,a", one(bg, t, db, "SELECT group_concat(v) FROM t"))
	require.Equal(t, "INSERT t [[1]]; INSERT t [[2]]", r.take())
}

func TestGroup_IsUnseenAndUnansweredUntilItCommits(t *testing.T) {
	db := openPatient(t, "CREATE TABLE t(v)")
	var answered atomic.Bool
	first := func() error {
		defer answered.Store(true)
		return writeOf(bg, db, "INSERT INTO t VALUES (1)")()
	}
	looks := func() error {
		return db.TransactShared(bg, func(ctx context.Context) error {
			assert.EqualValues(t, 1, one(ctx, t, db, "SELECT count(*) FROM t"))
			assert.EqualValues(t, 0, one(bg, t, db, "SELECT count(*) FROM t"))
			assert.False(t, answered.Load())
			panic("as planned")
		})
	}
	errs := together(t, db, first, looks)
	require.NoError(t, errs[0])
	require.ErrorContains(t, errs[1], "as planned")
	require.EqualValues(t, 1, one(bg, t, db, "SELECT count(*) FROM t"))
}

func TestGroup_AWriteThatGivesUpInTheQueueNeverRuns(t *testing.T) {
	db := open(t, "CREATE TABLE t(v)")
	var all sync.WaitGroup
	require.NoError(t, db.Transact(bg, func(context.Context) error {
		for range 4 { // one leads, and passes the lead on as it leaves
			all.Go(func() {
				hasty, cancel := context.WithTimeout(bg, 10*time.Millisecond)
				defer cancel()
				assert.ErrorIs(t, writeOf(hasty, db, "INSERT INTO t VALUES (1)")(), errcode.Deadline)
			})
		}
		all.Wait()
		return nil
	}))
	exec(bg, t, db, "INSERT INTO t VALUES (2)")
	require.Equal(t, "2", one(bg, t, db, "SELECT group_concat(v) FROM t"))
}

// The lock is let go soon after the first writer has failed, so any that had a
// BusyTime of its own still ahead of it would succeed.
func TestBusyTime_DoesNotAddUp(t *testing.T) {
	const writers, busy = 64, time.Second
	db := open(t, "CREATE TABLE t(v)", func(o *Config) { o.BusyTime = busy })
	other := outsider(t, db.Path())
	other("BEGIN IMMEDIATE")
	errs := make(chan error, writers)
	for i := range writers {
		write := writeOf(bg, db, "INSERT INTO t VALUES (1)")
		if i%2 == 0 {
			write = func() error { return db.Transact(bg, func(context.Context) error { return nil }) }
		}
		go func() { errs <- write() }()
	}
	fails(t, <-errs, errcode.Busy, "BusyTime")
	time.Sleep(3 * busy / 2)
	other("COMMIT")
	for range writers - 1 {
		fails(t, <-errs, errcode.Busy, "BusyTime")
	}
}

func TestBusyTime_IsNotSpentWaitingForOurOwnWrites(t *testing.T) {
	db := open(t, "CREATE TABLE t(v)", func(o *Config) { o.BusyTime = time.Millisecond })
	var all sync.WaitGroup
	require.NoError(t, db.Transact(bg, func(context.Context) error {
		for range 3 {
			all.Go(func() { assert.NoError(t, writeOf(bg, db, "INSERT INTO t VALUES (1)")()) })
		}
		time.Sleep(3 * lockoutPoll)
		return nil
	}))
	all.Wait()
}

// The slow write ends only when the others have their answers.
func TestGroup_ASlowMemberKeepsNoEarlierOneWaiting(t *testing.T) {
	db := openPatient(t, "CREATE TABLE t(v)")
	db.groupPatience = 300 * time.Millisecond // a quick write that overran it would queue behind the slow one
	slow, cancel := context.WithTimeout(bg, time.Minute)
	defer cancel()
	var left atomic.Int64
	left.Store(2)
	quick := func() error {
		err := writeOf(bg, db, "INSERT INTO t VALUES (1)")()
		if left.Add(-1) == 0 {
			cancel()
		}
		return err
	}
	errs := together(t, db, quick, quick, writeOf(slow, db, "INSERT INTO t "+endless))
	require.NoError(t, errors.Join(errs[:2]...))
	require.ErrorIs(t, errs[2], errcode.Canceled)
	require.EqualValues(t, 2, one(bg, t, db, "SELECT count(*) FROM t"))
}

func TestGroup_ASlowMemberRunsAgainAloneEvenIfItHidBeingStopped(t *testing.T) {
	db := openPatient(t, "CREATE TABLE t(v)")
	db.groupPatience = time.Millisecond
	runs := 0
	hides := func() error {
		return db.TransactShared(bg, func(ctx context.Context) error {
			err := writeOf(ctx, db, "INSERT INTO t VALUES (?)", runs)()
			if runs++; runs == 1 {
				_, _ = db.Values(ctx, stmtOf(endless)) // as a batch's step that may fail
			}
			return err
		})
	}
	require.NoError(t, errors.Join(together(t, db, writeOf(bg, db, "INSERT INTO t VALUES ('a')"), hides)...))
	require.Equal(t, "a,1", one(bg, t, db, "SELECT group_concat(v) FROM t"))
}

// The smaller value stays in SQLite's cache and fails the commit. The larger
// fails its own statement.
func TestGroup_OnlyTheMemberWithoutRoomFails(t *testing.T) {
	for _, size := range []int{3 << 19, 8 << 20} {
		db := openPatient(t, "CREATE TABLE t(v)")
		r, who := record(db), new(client)
		var old unix.Rlimit
		require.NoError(t, unix.Getrlimit(unix.RLIMIT_FSIZE, &old))
		require.NoError(t, unix.Setrlimit(unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: 1 << 20, Max: old.Max}))
		small := writeOf(who.in(bg), db, "INSERT INTO t VALUES (1)")
		errs := together(t, db, small, small, writeOf(who.in(bg), db, "INSERT INTO t VALUES (zeroblob(?))", size), small)
		require.NoError(t, unix.Setrlimit(unix.RLIMIT_FSIZE, &old))

		fails(t, errs[2], errcode.NoSpace, "disk is full")
		require.NoError(t, errors.Join(slices.Delete(errs, 2, 3)...))
		require.Equal(t, "1,1,1", one(bg, t, db, "SELECT group_concat(v) FROM t"))
		// SQLite forgets what it knew of the file, which looks like another program's write.
		heard := slices.DeleteFunc(strings.Split(r.take(), "; "), func(edit string) bool { return edit == "anything" })
		require.Equal(t, []string{"INSERT t [[1]]", "INSERT t [[2]]", "INSERT t [[3]]"}, heard)
		require.EqualValues(t, 3, who.state.TotalChanges.Load())
	}
}

// SQLite undoes the whole transaction when a statement is refused memory or a file.
func TestGroup_OnlyTheMemberPastItsLimitFails(t *testing.T) {
	const many = "WITH RECURSIVE c(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM c LIMIT 20000) "
	for sql, limit := range map[string]string{
		"INSERT INTO t VALUES ('lost'), (randomblob(20000000))":                       "MaxMemoryBytes",
		many + "INSERT INTO t SELECT group_concat(printf('%1000s', i)) FROM c":        "MaxMemoryBytes",
		many + "INSERT INTO t SELECT printf('%1000s', i) AS v FROM c ORDER BY v DESC": "MaxTempBytes",
		"UPDATE wide SET v = upper(v)":                                                "MaxTempBytes",
	} {
		for place := range 3 {
			t.Run(fmt.Sprintf("%s at %d", limit, place), func(t *testing.T) {
				db := openPatient(t, "CREATE TABLE t(v); CREATE TABLE wide(v NOT NULL);"+many+"INSERT INTO wide SELECT printf('%100s', 'a') FROM c",
					func(o *Config) { o.Bounds.Memory, o.Bounds.Temp = 8<<20, 256<<10 })
				greedy := func() error {
					return db.TransactShared(guest(1), func(ctx context.Context) error {
						if err := writeOf(ctx, db, "UPDATE t SET v = v")(); err != nil {
							return err
						}
						return writeOf(ctx, db, sql)()
					})
				}
				writes := []func() error{writeOf(guest(1), db, "INSERT INTO t VALUES ('a')"), writeOf(guest(2), db, "INSERT INTO t VALUES ('b')")}
				errs := together(t, db, slices.Insert(writes, place, greedy)...)
				fails(t, errs[place], errcode.Limit, limit)
				require.NoError(t, errors.Join(slices.Delete(errs, place, place+1)...))
				require.Equal(t, "a,b", one(bg, t, db, "SELECT group_concat(v ORDER BY v) FROM t"))
				require.EqualValues(t, 0, one(bg, t, db, "SELECT count(*) FROM wide WHERE v GLOB '*A'"))
				memory, temp := db.Held()
				require.Zero(t, memory+temp)
			})
		}
	}
}

// The next group may be committed before one that was undone is run again.
func TestClientCounts_UndoKeepsALaterWrite(t *testing.T) {
	who := new(client)
	ctx := who.in(bg)
	before := countsOf(ctx)
	noteWrite(ctx, 2, 7)
	after := countsOf(ctx)
	noteWrite(ctx, 5, 9)
	after.undo(before)
	require.Equal(t, clientCounts{&who.state, 9, 5, 5}, countsOf(ctx))
}

func TestTransact_IsNeverRunAgain(t *testing.T) {
	db := openPatient(t, "CREATE TABLE t(v UNIQUE)")
	var runs atomic.Int64
	var all sync.WaitGroup
	for i := range 50 {
		all.Go(func() {
			assert.NoError(t, db.Transact(bg, func(ctx context.Context) error {
				runs.Add(1)
				return writeOf(ctx, db, "INSERT INTO t VALUES (?)", i)()
			}))
		})
		all.Go(func() {
			assert.ErrorIs(t, writeOf(bg, db, "INSERT OR ROLLBACK INTO t VALUES ('a'), ('a')")(), errcode.Constraint)
		})
	}
	all.Wait()
	require.EqualValues(t, 50, runs.Load())
}

func TestCommit_SparesTheNextCallACheckOfTheSchema(t *testing.T) {
	db := open(t, "CREATE TABLE t(v)")
	callsToFind := func(table string) int64 {
		before := db.Stats().Calls
		found, err := db.Schema(bg)
		require.NoError(t, err)
		require.NotNil(t, found.Table(table))
		return db.Stats().Calls - before
	}
	callsToFind("t")
	exec(bg, t, db, "INSERT INTO t VALUES (1)")
	require.Zero(t, callsToFind("t"))

	exec(bg, t, db, "CREATE TABLE ours(v)")
	require.Positive(t, callsToFind("ours"))

	exec(bg, t, db, "INSERT INTO t VALUES (2)")
	outsider(t, db.Path())("CREATE TABLE theirs(v)")
	require.Positive(t, callsToFind("theirs"))
}

// Commits that write nothing race with another program's changes to the schema.
func TestCommit_NeverVouchesForAnotherProgramsSchema(t *testing.T) {
	db := open(t, "CREATE TABLE t(v)")
	other := outsider(t, db.Path())
	other("PRAGMA synchronous = OFF")
	var done atomic.Bool
	var writer sync.WaitGroup
	defer writer.Wait()
	defer done.Store(true)
	writer.Go(func() {
		for i := 0; !done.Load(); i++ {
			assert.NoError(t, writeOf(bg, db, "INSERT INTO t SELECT 1 WHERE ?", i%2)())
			time.Sleep(50 * time.Microsecond) // or the other would seldom get the lock
		}
	})
	for i := range 50 {
		name := fmt.Sprint("t", i)
		other("CREATE TABLE " + name + "(v)")
		found, err := db.Schema(bg)
		require.NoError(t, err)
		require.NotNil(t, found.Table(name))
	}
}
