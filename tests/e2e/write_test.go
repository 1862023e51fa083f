package e2e

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/internal/testenv"
)

const family = `
	CREATE TABLE parent(_id INTEGER PRIMARY KEY, name UNIQUE);
	CREATE TABLE child(_id INTEGER PRIMARY KEY, parent REFERENCES parent ON DELETE CASCADE, data);
	CREATE TABLE late(parent REFERENCES parent DEFERRABLE INITIALLY DEFERRED);`

func insertOp(path string, values content.Values) content.Op {
	return content.Op{Kind: content.OpInsert, URI: root + path, Values: values}
}

func requireFailsAt(t *testing.T, index int, code errcode.Code, err error) {
	t.Helper()
	require.ErrorIs(t, err, code)
	failed, ok := errors.AsType[*content.OpError](err)
	require.True(t, ok, "%v names no operation", err)
	require.Equal(t, index, failed.Index)
}

func TestBatch_Of100000Operations(t *testing.T) {
	w := serve(t, family)
	var ops []content.Op
	for i := 0; i < 100_000; i += 2 {
		ops = append(ops,
			insertOp("/parent", content.Values{"name": i}),
			insertOp("/child", content.Values{"parent": content.Ref{Index: i}, "data": i}))
	}
	_, err := w.Apply(w.ctx, append(ops[:2000:2000], ops[0])...)
	requireFailsAt(t, 2000, errcode.Constraint, err)
	assert.Zero(t, w.stored("SELECT count(*) FROM parent"))

	results, err := w.Apply(w.ctx, ops...)
	require.NoError(t, err)
	require.Len(t, results, len(ops))
	assert.Equal(t, root+"/child/50000", results[len(ops)-1].URI.String())
	assert.Equal(t, 50_000, w.stored("SELECT count(*) FROM child JOIN parent ON parent = parent._id AND data = name"))
}

func TestBatch_Of64MiB(t *testing.T) {
	w := serve(t, family)
	blob := func(i int) []byte { return bytes.Repeat([]byte{byte(i)}, 1<<20) }
	var ops []content.Op
	for i := range 64 {
		ops = append(ops, insertOp("/child", content.Values{"data": blob(i)}))
	}
	_, err := w.Apply(w.ctx, ops...)
	require.NoError(t, err)

	c := w.query(root+"/child", content.Query{Projection: []string{"data"}})
	for c.Next() {
		require.True(t, bytes.Equal(blob(c.Position()), c.View(0)), "row %d", c.Position())
	}
	require.NoError(t, c.Err())
	assert.Equal(t, 64, c.Position())
}

func TestBulkInsert_IsBoundInCAndAllOrNothing(t *testing.T) {
	const rows = 100_000
	w := serve(t, `CREATE TABLE t(_id INTEGER PRIMARY KEY, text)`)
	all, again := cursor.NewMatrix("_id", "text"), cursor.NewMatrix("_id")
	for i := range rows {
		require.NoError(t, all.Add(i, textOf(i)))
	}
	for _, id := range []int{-2, -1, 5} {
		require.NoError(t, again.Add(id))
	}
	risen := w.meter()
	n, err := w.BulkInsert(w.ctx, root+"/t", all)
	require.NoError(t, err)
	assert.Equal(t, rows, n)
	assert.Less(t, risen("calls"), rows/100)

	_, err = w.BulkInsert(w.ctx, root+"/t", again)
	requireFailsAt(t, 2, errcode.Constraint, err)
	assert.Equal(t, rows, readOn(t, w.query(root+"/t", content.Query{})))
}

func TestBatch_AssertsAndExpectedCounts(t *testing.T) {
	w := serve(t, family+`INSERT INTO child VALUES (1, NULL, 7.0), (2, NULL, 1e17)`)
	holds := func(id string, value any) content.Op {
		return content.Op{Kind: content.OpAssert, URI: root + "/child/" + id, Values: content.Values{"data": value}, Expect: new(1)}
	}
	_, err := w.Apply(w.ctx, holds("1", 7), holds("1", 7.0), holds("1", "7"), holds("1", "7.0"), holds("2", int64(1e17)))
	require.NoError(t, err)

	for _, wrong := range []content.Op{
		holds("1", 8), holds("1", nil), holds("2", int64(1e17)+1), holds("3", 7),
		{Kind: content.OpDelete, URI: root + "/child", Expect: new(1)},
	} {
		_, err = w.Apply(w.ctx, insertOp("/parent", nil), wrong)
		requireFailsAt(t, 1, errcode.Assert, err)
	}
	assert.Equal(t, 2, w.stored("SELECT count(*) FROM child"))
	assert.Zero(t, w.stored("SELECT count(*) FROM parent"))
}

// runIncrementer adds a row to the table t, as often as its input says, numbered by
// how many rows it finds there. Two batches that overlapped would choose alike.
func runIncrementer(args []string) error {
	r, err := content.NewResolver(content.WithDir(args[0]))
	if err != nil {
		return err
	}
	defer r.Close()
	var times int
	if _, err := fmt.Scan(&times); err != nil {
		return err
	}
	for range times {
		_, err := r.Apply(context.Background(),
			content.Op{Kind: content.OpAssert, URI: root + "/t", Values: content.Values{"seen": 1}},
			insertOp("/t", content.Values{"number": content.Ref{Index: 0}}))
		if err != nil {
			return err
		}
	}
	return nil
}

func TestBatch_32ClientsReadThenWriteAndLoseNothing(t *testing.T) {
	const clients, times = 32, 8
	w := serveWaiting(t, `CREATE TABLE t(number, seen DEFAULT 1)`, -1) // any wait for SQLite's lock would fail
	var all []*testenv.Process
	for range clients {
		all = append(all, testenv.Start(t, testenv.Command(t, "incrementer", w.dir)))
	}
	for _, p := range all {
		p.Send(strconv.Itoa(times))
	}
	for _, p := range all {
		require.NoError(t, p.Wait(), p.Stderr())
	}
	assert.Equal(t, clients*times, w.stored("SELECT count(*) FROM t WHERE number = rowid - 1"))
}

// lock takes the write lock as another program.
func (w *world) lock() (unlock func()) {
	tx, err := w.outside.Begin()
	require.NoError(w.t, err)
	_, err = tx.Exec("DELETE FROM late")
	require.NoError(w.t, err)
	return func() { require.NoError(w.t, tx.Rollback()) }
}

func TestLock_OfAnotherProgramIsWaitedForWithinABound(t *testing.T) {
	w := serveWaiting(t, family, 50*time.Millisecond)
	unlock := w.lock()
	_, err := w.Insert(w.ctx, root+"/parent", nil)
	assert.ErrorIs(t, err, errcode.Busy)
	_, err = w.Apply(w.ctx, insertOp("/parent", nil))
	assert.ErrorIs(t, err, errcode.Busy)
	assert.Zero(t, count(t, w.query(root+"/parent", content.Query{})))
	unlock()
	assert.Equal(t, root+"/parent/1", w.insert(w.ctx, "/parent", nil).String())
}

func TestLock_WaitCanBeCancelledOrOutlasted(t *testing.T) {
	w := serve(t, family)
	unlock := w.lock()
	brief, cancel := context.WithTimeout(w.ctx, 100*time.Millisecond)
	defer cancel()
	_, err := w.Begin(brief, root, content.TxOptions{})
	assert.ErrorIs(t, err, context.DeadlineExceeded)
	brief, cancel = context.WithTimeout(w.ctx, 100*time.Millisecond)
	defer cancel()
	_, err = w.Insert(brief, root+"/parent", content.Values{"name": "given up"})
	assert.ErrorIs(t, err, context.DeadlineExceeded)

	ended := make(chan error)
	go func() {
		_, err := w.Insert(w.ctx, root+"/parent", content.Values{"name": "patient"})
		ended <- err
	}()
	select {
	case err := <-ended:
		t.Fatalf("the write did not wait: %v", err)
	case <-time.After(200 * time.Millisecond):
	}
	unlock()
	require.NoError(t, <-ended)
	assert.Equal(t, 1, w.stored("SELECT count(*) FROM parent WHERE name = 'patient'"))
}

func TestForeignKeys_AreEnforced(t *testing.T) {
	w := serve(t, family)
	orphan := content.Values{"parent": 9}
	for _, path := range []string{"/child", "/late"} {
		_, err := w.Insert(w.ctx, root+path, orphan)
		assert.ErrorIs(t, err, errcode.Constraint, path)
		_, err = w.Apply(w.ctx, insertOp("/parent", nil), insertOp(path, orphan))
		assert.ErrorIs(t, err, errcode.Constraint, path)
		rows := cursor.NewMatrix("parent")
		require.NoError(t, rows.Add(9))
		_, err = w.BulkInsert(w.ctx, root+path, rows)
		assert.ErrorIs(t, err, errcode.Constraint, path)
	}
	assert.Zero(t, w.stored("SELECT count(*) FROM (SELECT 1 FROM parent UNION SELECT 1 FROM child UNION SELECT 1 FROM late)"))

	_, err := w.Apply(w.ctx, insertOp("/late", orphan), insertOp("/parent", content.Values{"_id": 9}), insertOp("/child", orphan),
		content.Op{Kind: content.OpDelete, URI: root + "/late"}, content.Op{Kind: content.OpDelete, URI: root + "/parent/9"})
	require.NoError(t, err)
	assert.Zero(t, w.stored("SELECT count(*) FROM child"))
}

func TestKill_KeepsWhatWasAcknowledgedAndNothingElse(t *testing.T) {
	w := serve(t, family)
	w.insert(w.ctx, "/parent", content.Values{"name": "acknowledged"})
	tx, err := w.Begin(w.ctx, root, content.TxOptions{})
	require.NoError(t, err)
	w.insert(tx.Context(w.ctx), "/parent", content.Values{"name": "uncommitted"})
	w.restart()
	assert.Error(t, tx.Commit(w.ctx))
	assert.Equal(t, 1, count(t, w.query(root+"/parent", content.Query{})))
}
