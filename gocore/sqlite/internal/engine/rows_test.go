package engine

import (
	"bytes"
	"context"
	"crypto/sha256"
	"database/sql"
	"encoding/hex"
	"encoding/json"
	"math"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
	"github.com/transom/transom/internal/page"
	"github.com/transom/transom/internal/testenv"
)

func TestFill_MatchesTheVectors(t *testing.T) {
	vectors, err := os.ReadFile(testenv.Shared(t, "vectors/fills.jsonl"))
	require.NoError(t, err)
	require.NotEmpty(t, vectors)
	for line := range bytes.Lines(vectors) {
		var v struct {
			Database, Query, Layout string
			Size, Rows              int
			Len                     int    `json:"image_len"`
			Sum                     string `json:"image_sha256"`
		}
		require.NoError(t, json.Unmarshal(line, &v))
		db := openPath(t, testenv.Shared(t, "data/"+v.Database), readOnly)
		// A recycled window is not zeroed, and must give the same bytes.
		target := pager.Target{Mem: bytes.Repeat([]byte{0xAA}, v.Size)}
		if v.Layout == "stacked" {
			target.Layout = page.Stacked
		}
		filled, err := query(bg, t, db, v.Query).Fill(bg, target)
		require.NoError(t, err)
		require.True(t, filled.Done)
		require.Equal(t, v.Rows, filled.Rows)
		image := slices.Concat(target.Mem[:filled.Head], target.Mem[v.Size-filled.Tail:])
		require.Equal(t, v.Len, len(image))
		sum := sha256.Sum256(image)
		require.Equal(t, v.Sum, hex.EncodeToString(sum[:]), "%s, %s", v.Query, v.Layout)
	}
}

func TestQuery_ValuesKeepTheirClass(t *testing.T) {
	values := []any{nil, int64(math.MinInt64), 1.0, math.Inf(-1), "", "a\x00b", "\xff\xfe", "héllo 🙂", []byte{}, []byte{0, 1}}
	db := open(t, "CREATE TABLE t(v); CREATE TABLE typed(d DATE, b BOOLEAN); INSERT INTO typed VALUES ('2020-01-02', 2)")
	var want [][]any
	for _, v := range values {
		exec(bg, t, db, "INSERT INTO t VALUES (?)", v)
		want = append(want, []any{v})
	}
	got, err := rest(query(bg, t, db, "SELECT v FROM t"))
	require.NoError(t, err)
	require.Equal(t, want, got)
	got, err = rest(query(bg, t, db, "SELECT *, zeroblob(3) FROM typed"))
	require.NoError(t, err)
	require.Equal(t, [][]any{{"2020-01-02", int64(2), []byte{0, 0, 0}}}, got)
}

func TestQuery_OrdinaryOldFiles(t *testing.T) {
	db := open(t, `PRAGMA encoding = 'UTF-16be'; CREATE TABLE t(v TEXT); INSERT INTO t VALUES ('héllo 🙂');
		CREATE VIEW quoted AS SELECT v || " there" FROM t;
		CREATE VIRTUAL TABLE f USING fts4(body); INSERT INTO f VALUES ('red fish'), ('blue fish')`)
	require.Equal(t, "héllo 🙂 there", one(bg, t, db, "SELECT * FROM quoted"))
	require.Equal(t, "blue fish", one(bg, t, db, "SELECT body FROM f WHERE f MATCH ?", "blue"))
}

func TestFill_OversizedRowWaitsForItsWindow(t *testing.T) {
	const size = 50 << 20
	db := open(t, "CREATE TABLE t(x)")
	r := query(bg, t, db, "VALUES ('a'), (zeroblob(?)), ('c')", size)
	rows, _, err := window(r, 4<<10)
	require.NoError(t, err)
	require.Equal(t, [][]any{{"a"}}, rows)
	_, filled, err := window(r, 4<<10)
	require.NoError(t, err)
	require.Zero(t, filled.Rows)
	need := filled.Need
	_, filled, _ = window(r, need-1)
	require.Equal(t, need, filled.Need)
	rows, _, err = window(r, need)
	require.NoError(t, err)
	require.Equal(t, size, len(rows[0][0].([]byte)))
	rows, err = rest(r)
	require.NoError(t, err)
	require.Equal(t, [][]any{{"c"}}, rows)

	_, filled, err = window(query(bg, t, db, "SELECT 1"), 8) // too small even for the header
	require.NoError(t, err)
	require.Equal(t, page.ChunkedStart+page.RecordSize, filled.Need)
}

func TestScan_RunsOnceOnOneSnapshot(t *testing.T) {
	db := open(t, numbers(5000))
	before := db.Stats()
	r, rows := started(bg, t, db, "SELECT * FROM n; -- all of it")
	outsider(t, db.Path())("DELETE FROM n WHERE id % 2")
	more, err := rest(r)
	require.NoError(t, err)
	rows = append(rows, more...)
	require.Len(t, rows, 5000)
	require.EqualValues(t, 1, db.Stats().Statements-before.Statements)
	require.EqualValues(t, 5000, db.Stats().Rows-before.Rows)

	require.NoError(t, r.Rewind(bg))
	again, err := rest(r)
	require.NoError(t, err)
	require.Equal(t, rows, again)
	require.EqualValues(t, 2500, one(bg, t, db, "SELECT count(*) FROM n"))
}

func TestCount_SharesTheSnapshotAndKeepsThePosition(t *testing.T) {
	db := open(t, numbers(1000))
	midway, rows := started(bg, t, db, "SELECT * FROM n -- a comment")
	unread := query(bg, t, db, "SELECT * FROM n WHERE id > ?;", 100)
	n, err := unread.Count(bg)
	require.NoError(t, err)
	require.Equal(t, 900, n)
	exec(bg, t, db, "DELETE FROM n")

	n, err = midway.Count(bg)
	require.NoError(t, err)
	require.Equal(t, 1000, n)
	more, _ := rest(midway)
	require.Len(t, append(rows, more...), 1000)
	rows, _ = rest(unread)
	require.Len(t, rows, 900)
}

func TestRows_VolatileFunctionsAreNotRepeatable(t *testing.T) {
	db := open(t, numbers(1000)+"CREATE VIEW dice AS SELECT RANDOM() FROM n")
	require.NotNil(t, query(bg, t, db, "SELECT upper(v) FROM n").Abilities().Rewinder)
	for _, sql := range []string{"SELECT * FROM dice", "SELECT date(v) FROM n", "SELECT CURRENT_TIME FROM n"} {
		r, _ := started(bg, t, db, sql)
		require.Nil(t, r.Abilities().Rewinder, sql)
		n, err := r.Count(bg)
		require.NoError(t, err)
		require.Equal(t, -1, n)
		require.ErrorIs(t, r.Rewind(bg), errcode.Unsupported)
	}
}

func TestQuery_DoesOnlyTheWorkAskedFor(t *testing.T) {
	db := open(t, numbers(5000))
	before := db.Stats()
	r := query(bg, t, db, "SELECT * FROM n")
	require.Equal(t, []string{"id", "v"}, r.Columns())
	require.Equal(t, before.Statements, db.Stats().Statements)
	require.Zero(t, db.Stats().OpenReads)

	target := pager.Target{Mem: make([]byte, 64<<10), MaxRows: 3}
	filled, err := r.Fill(bg, target)
	require.NoError(t, err)
	require.Equal(t, 3, filled.Rows)
	require.EqualValues(t, 3, db.Stats().Rows-before.Rows)

	target.MaxRows = 100
	if n := testing.AllocsPerRun(20, func() { filled, _ = r.Fill(bg, target) }); n != 0 {
		t.Errorf("a fill allocates %v times", n)
	}
	require.Equal(t, 100, filled.Rows)
}

func TestQuery_OneRowTakesOneCallOneLoanAndOneAllocation(t *testing.T) {
	db := open(t, numbers(10))
	db.watcher.alarm.Stop() // its looks would be counted too
	s, target := stmtOf("SELECT * FROM n WHERE id = ?", int64(7)), pager.Target{Mem: make([]byte, 1<<10), Layout: page.Stacked}
	var filled pager.Filled
	lookUp := func() {
		r, _ := db.Query(bg, s)
		filled, _ = r.Fill(bg, target)
		r.Close()
	}
	lookUp()
	before := db.Stats()
	require.LessOrEqual(t, testing.AllocsPerRun(99, lookUp), 1.0)
	require.Equal(t, 1, filled.Rows)
	require.True(t, filled.Done)
	require.EqualValues(t, 100, db.Stats().Calls-before.Calls)
	require.EqualValues(t, 100, db.Stats().Loans-before.Loans)
	require.Equal(t, before.Prepares, db.Stats().Prepares)
}

func TestFill_ErrorMidwayKeepsEarlierRowsAndSticks(t *testing.T) {
	db := open(t, numbers(10))
	r := query(bg, t, db, "SELECT json(iif(id < 4, id, '{')) FROM n")
	rows, filled, err := window(r, 4<<10)
	fails(t, err, errcode.Invalid, "malformed JSON")
	require.Len(t, rows, 3)
	require.False(t, filled.Done)
	_, filled, err = window(r, 4<<10)
	require.Error(t, err)
	require.False(t, filled.Done)
}

func TestNext_ReadsAndRewinds(t *testing.T) {
	db := open(t, numbers(5000))
	for _, count := range []int{0, 3, 5000} {
		r := query(bg, t, db, "SELECT id, iif(id = 2000, zeroblob(200000), v) FROM n WHERE id <= ?", count)
		for range 2 {
			var draft page.Draft
			for i := 1; i <= count+1; i++ {
				draft.Reset(2)
				ok, err := r.Next(bg, (*cursor.Row)(&draft))
				require.NoError(t, err)
				require.Equal(t, i <= count, ok)
				if ok {
					require.EqualValues(t, i, draft.Value(0).Bits)
				}
			}
			require.NoError(t, r.Rewind(bg))
		}
		r.Close()
		_, err := r.Next(bg, nil)
		require.ErrorIs(t, err, errcode.Closed)
	}
}

func TestCancel_StopsASortAndNotTheNextQuery(t *testing.T) {
	db := open(t, numbers(20000), func(o *Config) { o.MaxReaders = 1 })
	for range 5 {
		ctx, cancel := context.WithCancel(bg)
		time.AfterFunc(10*time.Millisecond, cancel)
		_, err := query(bg, t, db, endless).Fill(ctx, pager.Target{Mem: make([]byte, 4<<10)})
		require.ErrorIs(t, err, context.Canceled)
		require.EqualValues(t, 20000, one(bg, t, db, "SELECT count(DISTINCT v) FROM n"))
	}
	ctx, cancel := context.WithTimeout(bg, 10*time.Millisecond)
	defer cancel()
	_, err := db.Values(ctx, stmtOf(endless))
	require.ErrorIs(t, err, errcode.Deadline)
}

func TestFill_OutlivesTheContextOfItsQuery(t *testing.T) {
	db := open(t, numbers(1000))
	ctx, cancel := context.WithCancel(bg)
	r := query(ctx, t, db, "SELECT * FROM n")
	cancel()
	rows, err := rest(r)
	require.NoError(t, err)
	require.Len(t, rows, 1000)
}

func TestQueryTime_BoundsAFillAndNotAPause(t *testing.T) {
	const limit = 300 * time.Millisecond
	db := open(t, numbers(1000), func(o *Config) { o.QueryTime = limit })
	paused, _ := started(bg, t, db, "SELECT * FROM n")
	_, err := rest(query(bg, t, db, endless))
	fails(t, err, errcode.Limit, "QueryTime")
	_, err = db.Exec(bg, stmtOf("DELETE FROM n WHERE id IN ("+endless+")"))
	fails(t, err, errcode.Limit, "QueryTime")
	_, err = rest(paused)
	require.NoError(t, err)
}

func TestMaxValueBytes(t *testing.T) {
	db := open(t, "CREATE TABLE t(v); INSERT INTO t VALUES (zeroblob(5000))", func(o *Config) { o.MaxValueBytes = 4096 })
	for _, s := range []sqlconn.Statement{
		stmtOf("SELECT v FROM t"), stmtOf("SELECT randomblob(5000)"), stmtOf("SELECT ?", strings.Repeat("x", 5000)),
	} {
		_, err := db.Values(bg, s)
		fails(t, err, errcode.Limit, "MaxValueBytes")
	}
}

func TestQuery_Arguments(t *testing.T) {
	db := open(t, "CREATE TABLE t(x)")
	blob := []byte{1, 2}
	r := query(bg, t, db, "SELECT :a, ?, @b, :a, ?", sql.Named("b", true), uint8(3), sql.Named("a", blob), new(2.5))
	blob[0] = 9
	rows, err := rest(r)
	require.NoError(t, err)
	require.Equal(t, [][]any{{[]byte{1, 2}, int64(3), int64(1), []byte{1, 2}, 2.5}}, rows)
}

func TestQuery_BadStatements(t *testing.T) {
	db := open(t, "CREATE TABLE t(x)")
	for _, c := range []struct {
		s     sqlconn.Statement
		code  errcode.Code
		cause string
	}{
		{stmtOf("SELECT * FROM nope"), errcode.NotFound, "no such table: nope"},
		{stmtOf("SELECT [a\nb] FROM t"), errcode.NotFound, "no such column: a b"},
		{stmtOf("SELEC 1"), errcode.Invalid, "syntax error"},
		{stmtOf(""), errcode.Invalid, "empty"},
		{stmtOf(" ; /* nothing"), errcode.Invalid, "empty"},
		{stmtOf("\x00SELECT 1"), errcode.Invalid, "empty"},
		{stmtOf("SELECT 1; SELECT 2"), errcode.Invalid, "one statement"},
		{stmtOf("SELECT 1\x00 WHERE 0"), errcode.Invalid, "one statement"},
		{stmtOf(";/**/ Begin"), errcode.Invalid, "BEGIN"},
		{stmtOf("\ufeffATTACH ':memory:' AS m"), errcode.Invalid, "ATTACH"},
		{stmtOf("DELETE FROM t RETURNING x"), errcode.Invalid, "writes"},
		{stmtOf("SELECT ?"), errcode.Invalid, "takes 1 arguments but was given 0"},
		{stmtOf("SELECT ?", struct{}{}), errcode.Type, "argument 1"},
		{stmtOf("SELECT :a", 1, sql.Named("b", 1)), errcode.Invalid, `no parameter named "b"`},
		{stmtOf("SELECT :a, :b", sql.Named("b", 1)), errcode.Invalid, `":a"`},
	} {
		_, err := db.Query(bg, c.s)
		fails(t, err, c.code, c.cause)
	}
}

func TestCache_DropsOldStatementsButNotOneInUse(t *testing.T) {
	db := open(t, numbers(1000))
	require.NoError(t, db.Snapshot(bg, func(ctx context.Context) error {
		first, a := started(ctx, t, db, "SELECT * FROM n")
		second, b := started(ctx, t, db, "SELECT * FROM n")
		require.Equal(t, a, b)
		for i := range 2 * sqlconn.CacheSize {
			one(ctx, t, db, "SELECT 1"+strings.Repeat(" ", i))
		}
		before := db.Stats().Prepares
		for _, i := range []int{2*sqlconn.CacheSize - 1, sqlconn.CacheSize, sqlconn.CacheSize - 1} { // the last has been dropped
			one(ctx, t, db, "SELECT 1"+strings.Repeat(" ", i))
		}
		require.Equal(t, before+1, db.Stats().Prepares)
		for _, r := range []*Rows{first, second} {
			more, err := rest(r)
			require.NoError(t, err)
			require.Len(t, more, 1000-len(a))
		}
		return nil
	}))
}
