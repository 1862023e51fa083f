package cursor_test

import (
	"context"
	"database/sql"
	"testing"
	"time"

	_ "github.com/mattn/go-sqlite3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/internal/testenv"
)

const naturals = `WITH RECURSIVE s(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM s) SELECT n FROM s `

// memoryDatabase fails the test if rows are left open.
func memoryDatabase(t *testing.T) *sql.DB {
	db, err := sql.Open("sqlite3", ":memory:")
	require.NoError(t, err)
	t.Cleanup(func() {
		testenv.Eventually(t, "the rows are closed", func() bool { return db.Stats().InUse == 0 })
		db.Close()
	})
	return db
}

func TestFromRows_KeepsValues(t *testing.T) {
	db := memoryDatabase(t)
	_, err := db.Exec(`CREATE TABLE t(v, doc JSON, at DATETIME);
		INSERT INTO t VALUES (1, CAST('{}' AS BLOB), '2024-02-29 12:00:00'), (0.5, x'ff', NULL), ('s', NULL, NULL), (x'61', NULL, NULL)`)
	require.NoError(t, err)
	rows, err := db.Query(`SELECT * FROM t`)
	require.NoError(t, err)
	src, err := cursor.FromRows(rows)
	require.NoError(t, err)
	assert.Equal(t, []string{"v", "doc", "at"}, src.Columns())
	assert.Equal(t, []any{
		int64(1), "{}", "2024-02-29 12:00:00+00:00",
		0.5, []byte{0xff}, nil,
		"s", nil, nil,
		[]byte("a"), nil, nil,
	}, cellsOf(t, src))

	_, err = cursor.FromRows(rows)
	assert.ErrorContains(t, err, "closed")
}

func TestFromRows_ExplainsRowsThatDiedWithTheirContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	rows, err := memoryDatabase(t).QueryContext(ctx, naturals)
	require.NoError(t, err)
	src, err := cursor.FromRows(rows)
	require.NoError(t, err)
	cancel()
	_, err = cursorOver(t, src).Count()
	assert.ErrorContains(t, err, "FromQuery")
}

func TestFromQuery_OutlivesTheContextsOfCallsThatHaveEnded(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	src, err := cursor.FromQuery(ctx, memoryDatabase(t), naturals+"LIMIT ?", 20_000)
	require.NoError(t, err)
	cancel()

	// Each row is read with a context of its own, which then ends.
	c := cursorOver(t, perCallContext{src})
	require.True(t, c.Last(), c.Err())
	assert.EqualValues(t, 19_999, c.Int64(0))
	require.True(t, c.First())
	assert.Zero(t, c.Int64(0))
}

type perCallContext struct{ cursor.Source }

func (p perCallContext) Next(ctx context.Context, row *cursor.Row) (bool, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	return p.Source.Next(ctx, row)
}

func TestFromQuery_CancellingStopsARowThatNeverComes(t *testing.T) {
	src, err := cursor.FromQuery(t.Context(), memoryDatabase(t), naturals+"WHERE n = 0")
	require.NoError(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	c := cursor.New(ctx, src)
	defer c.Close()
	assert.False(t, c.MoveTo(1))
	assert.ErrorIs(t, c.Err(), context.DeadlineExceeded)
}

func TestFromQuery_ReportsFailures(t *testing.T) {
	db := memoryDatabase(t)
	_, err := cursor.FromQuery(t.Context(), db, `SELECT * FROM missing`)
	assert.ErrorContains(t, err, "no such table")

	src, err := cursor.FromQuery(t.Context(), db, `SELECT abs(-9223372036854775805 - n) FROM (`+naturals+`)`)
	require.NoError(t, err)
	c := cursorOver(t, src)
	assert.False(t, c.MoveTo(3))
	assert.ErrorContains(t, c.Err(), "integer overflow")
	c.Close()

	db.SetMaxOpenConns(1)
	held, err := db.Conn(t.Context())
	require.NoError(t, err)
	defer held.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	_, err = cursor.FromQuery(ctx, db, `SELECT 1`)
	assert.ErrorIs(t, err, context.DeadlineExceeded)
}
