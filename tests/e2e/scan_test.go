package e2e

import (
	"context"
	"debug/buildinfo"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/internal/testenv"
)

// bothWindows runs a test with the provider making the windows, and with the client.
func bothWindows(t *testing.T, test func(*testing.T, content.Query)) {
	t.Run("provider's window", func(t *testing.T) { test(t, content.Query{}) })
	t.Run("client's window", func(t *testing.T) { test(t, content.Query{ClientWindow: true}) })
}

func TestScan_RunsOnceOnOneSnapshot(t *testing.T) {
	const rows = 40_000
	bothWindows(t, func(t *testing.T, q content.Query) {
		w := serve(t, numbered(rows))
		risen := w.meter()
		q.WindowSize = 128 << 10
		c := w.query(root+"/t", q)
		require.True(t, c.MoveTo(1000))
		require.Less(t, risen("rows"), rows/4, "most rows are still to be read")

		w.exec("DELETE FROM t WHERE _id % 2")
		assert.Equal(t, rows, readOn(t, c))
		assert.Equal(t, 1, risen("statements"))
		assert.Equal(t, rows, risen("rows"))

		assert.Equal(t, rows, count(t, c))
		for _, pos := range []int{rows - 1, 1, rows / 2, 0, rows - 3, 7777} {
			require.True(t, c.MoveTo(pos), c.Err())
			checkRow(t, c)
		}
		for c.Previous() {
			checkRow(t, c)
		}
		require.NoError(t, c.Err())
		assert.Equal(t, rows/2, count(t, w.query(root+"/t", q)))
	})
}

func TestCount_AfterADeleteAgreesWithTheScan(t *testing.T) {
	const rows = 20_000
	bothWindows(t, func(t *testing.T, q content.Query) {
		w := serve(t, numbered(rows))
		c := w.query(root+"/t", q)
		w.exec("DELETE FROM t WHERE _id % 2")
		risen := w.meter()
		assert.Equal(t, rows, count(t, c))
		assert.Less(t, risen("rows"), 10, "counting copies no rows")
		assert.Equal(t, rows, readOn(t, c))
	})
}

func TestFirstRow_StepsOnlyAFew(t *testing.T) {
	w := serve(t, numbered(20_000)+`CREATE VIEW huge AS SELECT a.* FROM t a, t b`)
	for _, path := range []string{"/t", "/huge"} {
		risen := w.meter()
		c := w.query(root+path, content.Query{})
		require.True(t, c.Next())
		checkRow(t, c)
		c.Close()
		assert.Less(t, risen("rows"), 100, path)
	}
}

func TestCountFirst_ComesWithTheFirstReply(t *testing.T) {
	const rows = 20_000
	bothWindows(t, func(t *testing.T, q content.Query) {
		w := serve(t, numbered(rows))
		q.CountFirst = true
		assert.Equal(t, rows, readOn(t, w.query(root+"/t", q)))

		q.Projection = []string{"text", "_id"}
		c := w.query(root+"/t", q)
		assert.Equal(t, q.ClientWindow, mapped(t, w.provider.PID(), "transom client window") > 0)
		if q.ClientWindow {
			assert.Zero(t, w.status().WindowBytes)
		}
		w.Close() // so that the answers cannot come from a later call
		assert.Equal(t, rows, count(t, c))
		assert.Equal(t, 1, c.IDColumn())
	})
}

// mapped returns the bytes of a process's mappings of memfds whose names start with name.
func mapped(t *testing.T, pid int, name string) (size int) {
	maps, err := os.ReadFile(fmt.Sprintf("/proc/%d/maps", pid))
	require.NoError(t, err)
	for _, m := range regexp.MustCompile(`(?m)^(\w+)-(\w+) .*/memfd:`+name).FindAllStringSubmatch(string(maps), -1) {
		from, _ := strconv.ParseInt(m[1], 16, 64)
		to, _ := strconv.ParseInt(m[2], 16, 64)
		size += int(to - from)
	}
	return size
}

func TestScan_TakesOneCallIntoCForEachOfAFewWindows(t *testing.T) {
	const rows, rowBytes = 200_000, 240
	bothWindows(t, func(t *testing.T, q content.Query) {
		w := serve(t, numbered(rows/10)+`CREATE TABLE ten(n); INSERT INTO ten SELECT _id FROM t LIMIT 10;
			CREATE VIEW long AS SELECT t.* FROM ten CROSS JOIN t`)
		risen := w.meter()
		c := w.query(root+"/long", q)
		most := 0
		for c.Next() {
			if c.Position()%4000 == 0 {
				most = max(most, mapped(t, w.provider.PID(), ""), mapped(t, os.Getpid(), ""))
			}
		}
		require.NoError(t, c.Err())
		require.Equal(t, rows, c.Position())
		assert.Positive(t, most)
		assert.LessOrEqual(t, most, 8<<20)
		// The first pages are small, and preparing takes a few calls too.
		assert.LessOrEqual(t, risen("calls"), rows*rowBytes>>20+15)
	})
}

func TestScan_DoesNotAllocateForEachRow(t *testing.T) {
	const rows = 40_000
	w := serve(t, numbered(rows))
	allocations := testing.AllocsPerRun(2, func() {
		c, size := w.query(root+"/t", content.Query{}), 0
		for c.Next() {
			size += len(c.View(0)) + len(c.View(1))
		}
		require.Greater(t, size, rows*200)
		c.Close()
	})
	assert.Less(t, allocations, float64(rows/50))
}

func TestScan_OfTheSampleArticlesAgreesWithSQLite(t *testing.T) {
	script, err := os.ReadFile(testenv.Shared(t, "data/articles.sql"))
	require.NoError(t, err)
	// The same rows as in the benchmark, but fewer.
	w := serve(t, strings.ReplaceAll(string(script), "1000000", "20000"))
	want, err := w.outside.Query("SELECT * FROM articles")
	require.NoError(t, err)
	defer want.Close()
	c := w.query(root+"/articles", content.Query{})
	row := make([]any, len(c.Columns()))
	for i := range row {
		row[i] = new(any)
	}
	for want.Next() {
		require.NoError(t, want.Scan(row...))
		require.True(t, c.Next(), c.Err())
		for col, cell := range row {
			require.Equal(t, *cell.(*any), c.Value(col))
		}
	}
	require.NoError(t, want.Err())
	assert.False(t, c.Next())
	assert.Equal(t, 20_000, c.Position())
}

func TestCancel_StopsASortAndNeverTheNextQuery(t *testing.T) {
	// Neither would end within the life of the test, and the provider has no QueryTime.
	w := serve(t, numbered(5000)+`
		CREATE VIEW sorted AS SELECT a._id FROM t a, t b, t c ORDER BY a._id + b._id + c._id DESC LIMIT 1;
		CREATE VIEW stalls AS SELECT * FROM t UNION ALL SELECT *, '' FROM sorted`)
	for range 10 {
		for _, path := range []string{"/sorted", "/stalls"} {
			testenv.Eventually(t, "no statement runs", func() bool { return w.status().Counters["open_reads"] == 0 })
			ctx, cancel := context.WithCancel(w.ctx)
			ended := make(chan error)
			go func() {
				c, err := w.Query(ctx, root+path, content.Query{})
				if err == nil {
					c.MoveTo(5000)
					err = c.Err()
					c.Close()
				}
				ended <- err
			}()
			testenv.Eventually(t, "the statement runs", func() bool { return w.status().Counters["open_reads"] == 1 })
			cancel()
			require.ErrorIs(t, <-ended, context.Canceled)

			next := w.query(root+"/t", content.Query{})
			require.Equal(t, 5000, readOn(t, next))
			next.Close()
		}
	}
}

func TestScan_CutShortEndsInAnError(t *testing.T) {
	const rows = 40_000
	bothWindows(t, func(t *testing.T, q content.Query) {
		w := serve(t, numbered(rows)+`
			CREATE VIEW failing AS SELECT _id, iif(_id < 30000, text, json(text || '{')) FROM t`)
		c := w.query(root+"/failing", q)
		for c.Next() {
			checkRow(t, c)
		}
		assert.Equal(t, 29_999, c.Position())
		assert.ErrorContains(t, c.Err(), "malformed JSON")

		c = w.query(root+"/t", q)
		require.True(t, c.MoveTo(1000))
		w.provider.Kill()
		for c.Next() {
			checkRow(t, c)
		}
		assert.ErrorIs(t, c.Err(), errcode.Dead)
		w.restart()
	})
}

func TestClient_BuildsWithoutCgoOrSQLite(t *testing.T) {
	const rows = 10_000
	w := serve(t, numbered(rows))
	client := testenv.Build(t, "./tests/e2e/testdata/client", "CGO_ENABLED=0")
	out, err := exec.Command(client, w.dir, root+"/t").CombinedOutput()
	require.NoError(t, err, "%s", out)
	assert.Equal(t, fmt.Sprintln(rows*(rows+1)/2, nil), string(out))

	info, err := buildinfo.ReadFile(client)
	require.NoError(t, err)
	require.Len(t, info.Deps, 1)
	assert.Equal(t, "golang.org/x/sys", info.Deps[0].Path)
}
