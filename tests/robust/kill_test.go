package robust

import (
	"database/sql"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/internal/testenv"
)

// A journal is what clients were told. It is safe for concurrent use.
type journal struct {
	lastBatch, acknowledged atomic.Int64

	mu      sync.Mutex    // guards the rest
	batches map[int]error // nil if acknowledged
	tally   map[string]int
}

func newJournal() *journal { return &journal{batches: map[int]error{}, tally: map[string]int{}} }

func (j *journal) note(what string, err error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.tally[fmt.Sprint(what, ": ", errcode.Of(err).Error())]++
}

func (j *journal) count(what string, code errcode.Code) int {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.tally[fmt.Sprint(what, ": ", code.Error())]
}

func (j *journal) noteBatch(batch int, err error) {
	if err == nil {
		j.acknowledged.Add(1)
	}
	j.note("batch", err)
	j.mu.Lock()
	defer j.mu.Unlock()
	j.batches[batch] = err
}

// check compares the journal with the file. Nobody may be writing either.
func (j *journal) check(s *site) {
	t := s.t
	t.Helper()
	stored := map[int]bool{}
	s.inspect(func(db *sql.DB) {
		rows, err := db.Query("SELECT batch, count(*) FROM ledger GROUP BY batch")
		require.NoError(t, err)
		defer rows.Close()
		for rows.Next() {
			var batch, n int
			require.NoError(t, rows.Scan(&batch, &n))
			require.GreaterOrEqual(t, batch, 0, "a write that failed has left %d rows", n)
			require.Equal(t, batchRows, n, "rows of batch %d", batch)
			stored[batch] = true
		}
		require.NoError(t, rows.Err())
	})
	for batch, err := range j.batches {
		if !errors.Is(err, errcode.OutcomeUnknown) {
			require.Equal(t, err == nil, stored[batch], "is batch %d stored, whose writer was told: %v", batch, err)
		}
	}
	require.NotEmpty(t, stored)
	t.Log(j.tally)
}

func (j *journal) nextBatch() int { return int(j.lastBatch.Add(1)) }

func (j *journal) groupWork(s *site, r *content.Resolver) []func() error {
	return groupWork(s.ctx, r, j.nextBatch, j.noteBatch)
}

// repeat runs each step over and over until stop is called. A step may fail
// only with an error that is excused, and is then tried again.
func (j *journal) repeat(s *site, steps []func() error, excused func(error) bool) (stop func()) {
	var (
		stopped atomic.Bool
		running sync.WaitGroup
	)
	for _, step := range steps {
		running.Go(func() {
			for !stopped.Load() && assert.NoError(s.t, s.ctx.Err(), "a call hung") {
				if err := step(); err != nil {
					if !assert.True(s.t, excused(err), "%v", err) {
						return
					}
					time.Sleep(time.Millisecond)
				}
			}
		})
	}
	return func() {
		stopped.Store(true)
		running.Wait()
	}
}

// load reads and writes until stop is called. Calls may fail only as they do
// when a process has died.
func (j *journal) load(s *site, r *content.Resolver) (stop func()) {
	steps := j.groupWork(s, r)
	for _, own := range []bool{false, true} {
		steps = append(steps, func() error {
			batch := j.nextBatch()
			err := writeBatch(s.ctx, r, batch)
			j.noteBatch(batch, err)
			return err
		}, func() error {
			_, err := scan(s.ctx, r, content.Query{ClientWindow: own})
			j.note("scan", err)
			return err
		})
	}
	excuses := []errcode.Code{errcode.Dead, errcode.OutcomeUnknown, errcode.NotFound, errcode.Unavailable}
	return j.repeat(s, steps, func(err error) bool { return slices.Contains(excuses, errcode.Of(err)) })
}

// dawdle picks the moment of a kill.
func dawdle(rng *rand.Rand) { time.Sleep(time.Duration(rng.Int64N(int64(30 * time.Millisecond)))) }

func TestKill_Provider(t *testing.T) {
	s, j, rng := newSite(t), newJournal(), random(t)
	r := s.client()
	for range scaled(15, 400) {
		// A small WAL, so that kills meet checkpoints too.
		p := testenv.Start(t, s.serveCommand("--max-wal-bytes", "256KiB"))
		serving := rng.IntN(8) > 0 // the others die while opening and recovering the file
		if serving {
			p.Await("serving")
			j.requireWrite(s, r)
		}
		stop := j.load(s, r)
		if serving {
			j.awaitGroups(s, r)
		}
		dawdle(rng)
		require.False(t, p.Exited(), p.Stderr())
		p.Kill()
		stop()
	}
	s.serve()
	j.requireResumes(s, r)
}

// requireResumes checks that a resolver which has seen the kills works again,
// closes it, and checks the journal.
func (j *journal) requireResumes(s *site, r *content.Resolver) {
	s.t.Helper()
	s.requireEdition(r, 0)
	j.requireWrite(s, r)
	require.NoError(s.t, r.Close())
	j.check(s)
}

func (j *journal) requireWrite(s *site, r *content.Resolver) {
	s.t.Helper()
	batch := j.nextBatch()
	require.NoError(s.t, writeBatch(s.ctx, r, batch))
	j.noteBatch(batch, nil)
}

func TestKill_ProviderUnderACursor(t *testing.T) {
	s := newSite(t)
	for _, read := range []int{1, 200, 2000} { // in the first page, the second, and a window
		p := s.start(s.serveCommand())
		c := s.stall(s.client(), read)
		p.Kill()
		require.NoError(t, checkItem(c, read), "the rows in hand stay readable")
		_, err := finish(c)
		requireCause(t, err, errcode.Dead, "cannot fetch row")
	}
}

func TestKill_Client(t *testing.T) {
	s, j, rng := newSite(t), newJournal(), random(t)
	s.serve()
	r := s.client()
	stop := j.repeat(s, j.groupWork(s, r), func(error) bool { return false }) // these share commits with the dying
	defer stop()
	var printed []string
	for round := range scaled(15, 300) {
		j.awaitGroups(s, r)
		p := testenv.Start(t, testenv.Command(t, "worker", s.dir, fmt.Sprint((round+1)*7_000_003)))
		if rng.IntN(8) > 0 { // the others may die while connecting
			p.Line()
		}
		dawdle(rng)
		require.False(t, p.Exited(), p.Stderr())
		p.Kill()
		printed = append(printed, strings.Fields(p.Stdout())...)
	}
	stop()
	for _, line := range printed {
		batch, err := strconv.Atoi(line)
		require.NoError(t, err)
		j.noteBatch(batch, nil)
	}
	j.requireResumes(s, r)
}

func TestKill_BrokerAndLaunches(t *testing.T) {
	s, j, rng := newSite(t), newJournal(), random(t)
	manifests := filepath.Dir(s.path)
	manifest := "authority = 'store'\ndatabase = 'store.db'\nidle_time = '50ms'\n"
	require.NoError(t, os.WriteFile(filepath.Join(manifests, "store.toml"), []byte(manifest), 0o644))
	r, lister := s.client(), s.client()
	// Each round begins with no provider, so that its first calls launch one.
	awaitListing := func(want ...content.Listing) {
		testenv.Eventually(t, fmt.Sprint("the providers are ", want), func() bool {
			got, err := lister.List(s.ctx)
			return err == nil && slices.Equal(got, want)
		})
	}
	startBroker := func() *testenv.Process {
		p := testenv.Start(t, s.command("broker", "--manifests", manifests))
		awaitListing(content.Listing{Authority: "store", Declared: true})
		return p
	}
	for range scaled(12, 300) {
		broker := startBroker()
		stop := j.load(s, r)
		dawdle(rng)
		if rng.IntN(2) == 0 {
			killChildren(t, broker.PID())
			dawdle(rng)
		}
		require.False(t, broker.Exited(), broker.Stderr())
		broker.Kill()
		stop()
	}
	broker := startBroker()
	before := testenv.UsageOf(broker.PID())
	j.requireResumes(s, r)
	awaitListing(content.Listing{Authority: "store", Declared: true})
	testenv.Eventually(t, "the broker has no children", func() bool { return len(children(t, broker.PID())) == 0 })
	testenv.Settles(t, broker.PID(), before)
}

func children(t *testing.T, parent int) (pids []int) {
	entries, err := os.ReadDir("/proc")
	require.NoError(t, err)
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil && isChild(pid, parent) {
			pids = append(pids, pid)
		}
	}
	return pids
}

func isChild(pid, parent int) bool {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid)) // it may have gone
	return strings.Contains(string(status), fmt.Sprintf("\nPPid:\t%d\n", parent))
}

func killChildren(t *testing.T, parent int) {
	for _, pid := range children(t, parent) {
		p, err := os.FindProcess(pid)
		require.NoError(t, err)
		if isChild(pid, parent) { // p now pins the process, so the number has not passed to another
			_ = p.Kill() // it may have fallen idle
		}
		require.NoError(t, p.Release())
	}
}
