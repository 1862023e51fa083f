package robust

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/internal/testenv"
)

// slowJoin would take hours.
const slowJoin = "SELECT count(*) FROM items a, items b, items c WHERE a._id + b._id + c._id = 0"

// sluggard is a role that runs so many slow queries at once: alone, in snapshots
// or in deferred transactions. It prints why each expired, and runs it again.
func sluggard(args []string) error {
	r, err := content.NewResolver(content.WithDir(args[0]))
	if err != nil {
		return err
	}
	n, err := strconv.Atoi(args[1])
	if err != nil {
		return err
	}
	failed := make(chan error)
	for range n {
		go func() {
			err := runSlowJoin(r, args[2])
			for ; errors.Is(err, errcode.Expired); err = runSlowJoin(r, args[2]) {
				fmt.Println(err)
			}
			failed <- fmt.Errorf("the query ended: %w", err)
		}()
	}
	return <-failed
}

func runSlowJoin(r *content.Resolver, way string) error {
	ctx := context.Background()
	if way != "alone" {
		tx, err := r.Begin(ctx, root, content.TxOptions{ReadOnly: way == "snapshot", Deferred: way == "deferred"})
		if err != nil {
			return err
		}
		defer tx.Rollback() //nolint:errcheck // it has expired
		ctx = tx.Context(ctx)
	}
	c, err := r.QuerySQL(ctx, root, slowJoin)
	if err != nil {
		return err
	}
	return c.Close()
}

// slowQueries starts a sluggard as uid, and waits until so many readers are in use.
func (p *provider) slowQueries(uid, n int, way string, inUse int64) *testenv.Process {
	t := p.site.t
	t.Helper()
	testenv.NeedRoot(t)
	user := testenv.Start(t, testenv.As(testenv.Command(t, "sluggard", p.site.dir, strconv.Itoa(n), way), uid, uid))
	testenv.Eventually(t, "the slow queries to run", func() bool {
		require.False(t, user.Exited(), user.Stderr())
		return p.status().Counters["open_reads"] >= inUse
	})
	return user
}

// openToAll lets everyone send statements, and no timer ends them.
var openToAll = []string{"--allow-read", "*", "--allow-write", "*", "--query-time", "1h"}

func TestShare_SlowQueriesLeaveReadersForOthers(t *testing.T) {
	s := newSite(t)
	p := s.serve(openToAll...)
	first, second := p.slowQueries(stranger+1, 64, "alone", 32), p.slowQueries(stranger+2, 64, "snapshot", 48)
	r := s.client()
	require.NoError(t, lookUp(s.ctx, r, 7))
	require.NoError(t, writeBatch(s.ctx, r, 3))
	s.requireStrangerServed()
	require.LessOrEqual(t, p.status().Counters["readers"], int64(64))
	require.False(t, first.Exited() || second.Exited(), "no query is stopped to make room")
}

func TestShare_TheOwnerReadsWithOneReader(t *testing.T) {
	for _, way := range []string{"alone", "snapshot", "deferred"} {
		t.Run(way, func(t *testing.T) {
			s := newSite(t)
			p := s.serve(append(openToAll, "--max-readers", "1")...)
			user := p.slowQueries(stranger, 4, way, 1)
			require.NoError(t, lookUp(s.ctx, s.client(), 7))
			require.False(t, user.Exited())
		})
	}
}

func TestStall_SlowQueriesCannotGrowTheWAL(t *testing.T) {
	s := newSite(t)
	p := s.serve(append(openToAll, smallWAL...)...)
	users := []*testenv.Process{p.slowQueries(stranger, 1, "alone", 1), p.slowQueries(stranger+1, 1, "snapshot", 2)}
	r := s.client()
	s.requireEdition(r, s.churn(r))
	for _, user := range users {
		require.Contains(t, user.Line(), "MaxWALBytes")
	}
	require.NotContains(t, p.Stderr(), "WAL is past")
}
