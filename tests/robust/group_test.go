package robust

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/internal/testenv"
)

// sharers is the number of goroutines that keep groups of writes forming.
const sharers = 6

// shareBatch adds a batch to the ledger with one statement, which can share its commit.
func shareBatch(ctx context.Context, r *content.Resolver, batch int) error {
	return runSQL(ctx, r, "INSERT INTO ledger(batch, filler) SELECT ?, zeroblob(300) FROM items LIMIT ?", batch, batchRows)
}

// soon gives up at about the time when a write is queued, run or committed.
func soon(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(ctx, rand.N(5*time.Millisecond))
}

func gaveUp(err error) bool {
	code := errcode.Of(err)
	return code == errcode.Deadline || code == errcode.OutcomeUnknown
}

// spoil makes a write that adds rows with a negative batch and then fails, in
// one of the ways that could harm the rest of its group. It returns nil if the
// write failed as it should.
func spoil(ctx context.Context, r *content.Resolver) error {
	const lastIsNull = "INTO ledger(batch) VALUES (-1), (-1), (NULL)"
	var err error
	failed := func(err error) bool { return errors.Is(err, errcode.Constraint) }
	switch rand.IntN(5) {
	case 0:
		err = runSQL(ctx, r, "INSERT OR FAIL "+lastIsNull)
	case 1:
		err = runSQL(ctx, r, "INSERT OR ROLLBACK "+lastIsNull)
	case 2:
		err = runSQL(ctx, r, "INSERT INTO ledger(batch, item) VALUES (-1, 1), (-1, 0)") // a deferred key
	case 3:
		op := content.Op{Kind: content.OpInsert, URI: ledgerURI, Values: content.Values{"batch": -1}}
		_, err = r.Apply(ctx, op, op, content.Op{Kind: content.OpInsert, URI: ledgerURI})
	default:
		hasty, cancel := soon(ctx)
		defer cancel()
		failed = gaveUp
		err = runSQL(hasty, r, `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n)
			INSERT INTO ledger(batch) SELECT -1 FROM n WHERE i < 3`)
	}
	switch {
	case err == nil:
		return fmt.Errorf("%w: a write that must fail was acknowledged", errWrong)
	case failed(err):
		return nil
	}
	return err
}

// groupWork returns steps that, each repeated by a goroutine of its own, form
// groups with members that succeed, fail and are cancelled.
func groupWork(ctx context.Context, r *content.Resolver, next func() int, told func(batch int, err error)) []func() error {
	share := func(ctx context.Context) error {
		batch := next()
		err := shareBatch(ctx, r, batch)
		told(batch, err)
		return err
	}
	hurry := func() error {
		hasty, cancel := soon(ctx)
		defer cancel()
		if err := share(hasty); !gaveUp(err) {
			return err
		}
		return nil
	}
	steps := slices.Repeat([]func() error{func() error { return share(ctx) }}, sharers)
	return append(steps, hurry, func() error { return spoil(ctx, r) })
}

// awaitGroups returns once the provider has acknowledged more of j's writes,
// from now on, than it has made commits.
func (j *journal) awaitGroups(s *site, r *content.Resolver) {
	s.t.Helper()
	commits := func() int64 {
		status, err := r.Status(s.ctx, root)
		require.NoError(s.t, err)
		return status.Counters["commits"]
	}
	const inFlight = sharers + 3 // may have been committed before they are noted
	first := commits()
	before := j.acknowledged.Load() + inFlight
	testenv.Eventually(s.t, "writes share commits", func() bool { return j.acknowledged.Load()-before > commits()-first })
}

func TestDiskFull_UnderAGroup(t *testing.T) {
	onDisks(t, func(t *testing.T, d disk) {
		s, j := newSite(t), newJournal()
		s.path = filepath.Join(d.dir, "store.db")
		makeDatabase(t, s.path, 0)
		p := s.serve("--max-wal-bytes", "1MiB")
		r := s.client()
		stop := j.repeat(s, j.groupWork(s, r), func(err error) bool { return errors.Is(err, errcode.NoSpace) })
		defer stop()
		for range scaled(2, 4) {
			j.awaitGroups(s, r)
			refused, free := j.count("batch", errcode.NoSpace), d.fill(p)
			testenv.Eventually(t, "writes are refused", func() bool { return j.count("batch", errcode.NoSpace) > refused+4*sharers })
			free()
		}
		j.awaitGroups(s, r)
		stop()
		j.requireResumes(s, r)
	})
}
