package robust

import (
	"database/sql"
	"errors"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/gocore/content"
)

// fileCall matches a traced call on the database or one of its side files.
var fileCall = regexp.MustCompile(`\w+\(\d+<[^>]*/store\.db.*`)

func TestSyscalls_ASmallReadLeavesTheFileAlone(t *testing.T) {
	const queries = 2000
	s := newSite(t)
	db, err := sql.Open("sqlite3", s.path+"?_sync=0")
	require.NoError(t, err)
	// A page for each row, which is more than SQLite's own cache holds.
	_, err = db.Exec("INSERT INTO ledger(_id, batch, filler) SELECT _id, 0, zeroblob(3000) FROM items LIMIT ?", queries)
	require.NoError(t, errors.Join(err, db.Close()))
	_, traced := s.serveTraced("-y", "-s0")
	fileCalls := func() []string { return fileCall.FindAllString(strings.Join(traced(), ""), -1) }
	r := s.client()
	read := func() {
		for i := range queries {
			c, err := r.Query(s.ctx, ledgerURI+"/"+strconv.Itoa(i*7919%queries+1), content.Query{Projection: []string{"batch"}})
			require.NoError(t, err)
			require.True(t, c.Next())
			c.Close()
		}
	}
	read()
	time.Sleep(100 * time.Millisecond) // locks are kept only once the file has been still for so long
	read()
	require.Greater(t, len(fileCalls()), queries, "the trace shows each page being read at first")
	start := time.Now()
	read()
	calls, took := fileCalls(), time.Since(start)
	// Every 10 ms the lock is given up and taken again, and the file's size asked
	// for. The watcher's looks get rarer, and take a few calls each.
	allowed := 3*int(took/(10*time.Millisecond)) + 100
	t.Logf("%d queries in %v made %d calls on the file", queries, took, len(calls))
	require.LessOrEqual(t, len(calls), allowed, "%s", calls[:min(20, len(calls))])
	for _, call := range calls {
		require.NotRegexp(t, `^pread.*, 4096, `, call)
	}
}
