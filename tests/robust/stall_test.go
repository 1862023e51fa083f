package robust

import (
	"os"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/internal/testenv"
)

// smallWAL sets the bound that churn checks. No timer helps to keep it.
var smallWAL = []string{"--max-wal-bytes", "4MiB", "--no-sync", "--cursor-idle", "1h", "--cursor-expiry", "1h"}

// churn rewrites every item many times, and returns the last edition.
func (s *site) churn(r *content.Resolver) (edition int) {
	s.t.Helper()
	const bound = 4*mib + 3*mib/2 // MaxWALBytes and one commit
	for range scaled(15, 500) {
		edition++
		require.NoError(s.t, reissue(s.ctx, r, edition))
		wal, err := os.Stat(s.path + "-wal")
		require.NoError(s.t, err)
		require.LessOrEqual(s.t, wal.Size(), int64(bound), "the WAL after commit %d", edition)
	}
	return edition
}

func TestStall_ReaderKeepsItsSnapshot(t *testing.T) {
	s := newSite(t)
	p := s.serve(smallWAL...)
	r := s.client()
	c := s.stall(s.client(), 1000)
	last := s.churn(r)
	require.Positive(t, p.status().Counters["spool_bytes"])

	require.True(t, c.First(), c.Err())
	edition, err := finish(c)
	require.NoError(t, err)
	require.Zero(t, edition)
	s.requireEdition(r, last)
}

func TestStall_SpooledRowsNeedNoWindow(t *testing.T) {
	s := newSite(t)
	p := s.serve("--max-readers", "1", "--max-window-bytes", "1KiB")
	r := s.client()
	c := s.stall(r, 1)
	require.NoError(t, lookUp(s.ctx, r, 1))
	require.Positive(t, p.status().Counters["spool_bytes"])
	_, err := finish(c)
	require.NoError(t, err)
}

func TestStall_ReaderWithNoRoomExpires(t *testing.T) {
	s := newSite(t)
	s.serve(append(smallWAL, "--max-spool-bytes", "64KiB")...)
	r := s.client()
	c := s.stall(r, 1)
	last := s.churn(r)
	_, err := finish(c)
	requireCause(t, err, errcode.Expired, "SpoolBytes")
	s.requireEdition(r, last)
}

func TestStall_SnapshotExpires(t *testing.T) {
	s := newSite(t)
	s.serve(smallWAL...)
	r := s.client()
	tx, err := r.Begin(s.ctx, root, content.TxOptions{ReadOnly: true})
	require.NoError(t, err)
	defer tx.Rollback() //nolint:errcheck // it has expired
	require.NoError(t, lookUp(tx.Context(s.ctx), r, 1))
	s.churn(r)
	requireCause(t, lookUp(tx.Context(s.ctx), r, 1), errcode.Expired, "MaxWALBytes")
}

func TestStall_StoppedWriterLosesItsTransaction(t *testing.T) {
	s := newSite(t)
	p := s.serve("--tx-time", "1s")
	var client *testenv.Process
	testenv.Eventually(t, "a client has written in its transaction", func() bool {
		client = testenv.Start(t, testenv.Command(t, "holder", s.dir))
		testenv.Eventually(t, "it holds or fails", func() bool { return client.Stdout() != "" || client.Exited() })
		return !client.Exited() // a slow machine can use up TxTime
	})
	client.Signal(syscall.SIGSTOP)
	r := s.client()
	require.NoError(t, writeBatch(s.ctx, r, 3))
	s.requireEdition(r, 0)
	require.GreaterOrEqual(t, p.status().Cursors, holderCursors, "its cursors outlast its transaction")
}

func TestStall_MoreCursorsThanReaders(t *testing.T) {
	s := newSite(t)
	p := s.serve("--max-readers", "2", "--no-sync")
	writer := s.client()
	var clients sync.WaitGroup
	for range 4 {
		r := s.client()
		clients.Go(func() {
			open := make([]*cursor.Cursor, scaled(5, 100))
			for i := range open {
				c, err := openAt(s.ctx, r, content.Query{}, 1+i*97%2000)
				if !assert.NoError(t, err) {
					return
				}
				defer c.Close()
				open[i] = c
			}
			for _, c := range open {
				_, err := finish(c)
				assert.NoError(t, err)
			}
		})
	}
	for edition := range scaled(5, 100) {
		assert.NoError(t, reissue(s.ctx, writer, edition))
	}
	clients.Wait()
	counters := p.status().Counters
	require.LessOrEqual(t, counters["readers"], int64(2))
	require.Positive(t, counters["evictions"])
}
