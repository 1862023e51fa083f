package robust

import (
	"bytes"
	"database/sql"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/internal/testenv"
)

// serveTraced serves the file under strace, whose options are given. It returns
// the provider, and a function that gives the lines traced since its last call.
func (s *site) serveTraced(options ...string) (*testenv.Process, func() []string) {
	t := s.t
	t.Helper()
	strace, log := testenv.Need(t, "strace"), filepath.Join(testenv.Dir(t), "trace")
	// With -D the provider is our own child, and strace ends when it does.
	common := []string{strace, "-D", "-f", "-qq", "-e", "signal=none", "-o", log}
	if out, err := exec.Command(strace, append(common[1:], "true")...).CombinedOutput(); err != nil {
		testenv.Skip(t, "needs the right to trace a process: %s", out)
	}
	cmd := s.serveCommand()
	cmd.Path, cmd.Args = strace, slices.Concat(common, options, cmd.Args)
	read := 0
	return s.start(cmd), func() []string {
		all, err := os.ReadFile(log)
		require.NoError(t, err)
		fresh := string(all[read : bytes.LastIndexByte(all, '\n')+1])
		read += len(fresh)
		return slices.Collect(strings.Lines(fresh))
	}
}

const (
	syncCalls = "fsync,fdatasync"
	// slowSyncs makes every sync return 20 ms late, as on a slow disk. That is
	// time enough for others to queue, and for a reply that is too early to show.
	slowSyncs = "inject=" + syncCalls + ":delay_enter=20000"
)

// syncEnded matches the line of a sync that has returned.
var syncEnded = regexp.MustCompile(`f(data)?sync.*\) += 0`)

func countSyncs(lines []string) int {
	return len(slices.DeleteFunc(lines, func(line string) bool { return !syncEnded.MatchString(line) }))
}

func TestSyncs_OneForALoneWrite(t *testing.T) {
	s := newSite(t)
	_, traced := s.serveTraced("-e", "trace="+syncCalls, "-P", s.path+"-wal")
	r := s.client()
	const writes = 30
	// Once the file has been idle for a second a checkpoint syncs too, so a round
	// that a busy machine has held up is run again.
	testenv.Eventually(t, "a round has exactly one sync for each write", func() bool {
		traced()
		for batch := range writes {
			require.NoError(t, writeBatch(s.ctx, r, batch))
			require.NoError(t, shareBatch(s.ctx, r, batch))
		}
		syncs := countSyncs(traced())
		require.GreaterOrEqual(t, syncs, 2*writes)
		return syncs == 2*writes
	})
}

// A sync costs more if the file system has to record a new size or time.
func TestSyncs_SeldomCarryTheWALsSizeOrTimes(t *testing.T) {
	s := newSite(t)
	_, traced := s.serveTraced("-e", "trace="+syncCalls, "-P", s.path+"-wal")
	r := s.client()
	const writes = 200
	sizes := map[int64]bool{}
	for range writes {
		_, err := r.Insert(s.ctx, ledgerURI, content.Values{"batch": 1, "filler": "x"})
		require.NoError(t, err)
		wal, err := os.Stat(s.path + "-wal")
		require.NoError(t, err)
		sizes[wal.Size()] = true
	}
	require.Less(t, len(sizes), writes/2, "sizes that the WAL has had")
	require.Greater(t, strings.Count(strings.Join(traced(), ""), "fdatasync("), writes*9/10)
}

// strace writes each line before it lets the traced thread go on. So when a write
// is answered, the trace must hold the write's text and then the end of a sync.
func TestSyncs_ACrowdSharesThemAndIsAnsweredAfterThem(t *testing.T) {
	const writers, each = 32, 8
	s := newSite(t)
	_, traced := s.serveTraced("-e", "trace=pwrite64,"+syncCalls, "-s", "4096", "-e", slowSyncs, "-P", s.path+"-wal")
	var (
		all   sync.WaitGroup
		mu    sync.Mutex // guards trace
		trace []string
	)
	for writer := range writers {
		r := s.client()
		all.Go(func() {
			for n := range each {
				text := fmt.Sprintf("write %d of writer %d.", n, writer)
				_, err := r.Insert(s.ctx, ledgerURI, content.Values{"batch": 1, "filler": text})
				mu.Lock()
				trace = append(trace, traced()...)
				lines := trace
				mu.Unlock()
				at := slices.IndexFunc(lines, func(line string) bool { return strings.Contains(line, text) })
				if !assert.NoError(t, err) || !assert.GreaterOrEqual(t, at, 0, "%s is not in the WAL", text) ||
					!assert.True(t, slices.ContainsFunc(lines[at:], syncEnded.MatchString), "%s has not been synced", text) {
					return
				}
			}
		})
	}
	all.Wait()
	syncs := countSyncs(trace)
	t.Log(syncs, "syncs for", writers*each, "writes")
	require.Less(t, syncs, writers*each/3)
}

// SQLite's recovery takes a commit that is whole in the WAL, synced or not.
func TestSyncs_AFailedOneLeavesTheOutcomeUnknown(t *testing.T) {
	s := newSite(t)
	p, r := s.start(s.serveCommand()), s.client()
	require.NoError(t, shareBatch(s.ctx, r, 1))
	p.Kill() // which leaves a WAL that needs no sync before it is added to
	p, _ = s.serveTraced("-e", "trace="+syncCalls, "-e", "inject="+syncCalls+":error=EIO")

	for batch := 3; batch < 6; batch++ { // each way of writing
		requireCause(t, writeBatch(s.ctx, s.client(), batch), errcode.OutcomeUnknown, "may have reached the disk")
	}
	requireCause(t, shareBatch(s.ctx, s.client(), 2), errcode.OutcomeUnknown, "may have reached the disk")
	p.Kill()
	s.inspect(func(db *sql.DB) {
		var rows int
		require.NoError(t, db.QueryRow("SELECT count(*) FROM ledger WHERE batch = 2").Scan(&rows))
		require.Equal(t, batchRows, rows, "rows of the last write")
	})
}
