// Package audit checks that a provider in another process ends a test holding
// no more than it began with.
package audit

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/internal/testenv"
)

// Holdings counts, by name, all that a provider could leak.
type Holdings map[string]int

// pooled names the descriptors of the database's own files, which idle readers keep for a while.
const pooled = "database descriptors"

var databaseFile = regexp.MustCompile(`\.db(-wal|-shm)?( \(deleted\))?$`)

// Take asks the provider of uri, and the kernel, what it holds.
func Take(t testing.TB, r *content.Resolver, uri string) Holdings {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	s, err := r.Status(ctx, uri)
	require.NoError(t, err)
	require.Contains(t, s.Counters, "goroutines")
	held := Holdings{
		"goroutines": int(s.Counters["goroutines"]), "mappings": testenv.UsageOf(s.PID).Windows,
		"other connections": len(s.Clients) - 1, "cursors": s.Cursors, "window bytes": s.WindowBytes,
		"observers": s.Observers, "transactions": s.Transactions, "stable references": s.Stable,
		"read transactions": int(s.Counters["open_reads"]), "spool bytes": int(s.Counters["spool_bytes"]),
	}
	links, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", s.PID))
	for _, link := range links {
		if to, _ := os.Readlink(link); databaseFile.MatchString(to) {
			held[pooled]++
		} else {
			held["descriptors"]++
		}
	}
	return held
}

// Regained waits until now gives no more of anything than h has.
func (h Holdings) Regained(t testing.TB, now func() Holdings) {
	t.Helper()
	var leaks []string
	defer func() {
		if slices.Sort(leaks); leaks != nil {
			t.Logf("leaked: %q", leaks)
		}
	}()
	testenv.Eventually(t, "the provider holds no more than at first", func() bool {
		leaks = nil
		for name, n := range now() {
			if n > h[name] {
				leaks = append(leaks, fmt.Sprintf("%s %d, from %d", name, n, h[name]))
			}
		}
		return leaks == nil
	})
}

// AtEnd checks p, if it still runs, once the clean-ups registered later have
// run. A client that is older than p must be ended by the test itself.
func AtEnd(t testing.TB, p *testenv.Process, dir, uri string) {
	t.Helper()
	// It connects only to look, so that the test sees no client but its own.
	take := func() Holdings {
		r, err := content.NewResolver(content.WithDir(dir))
		require.NoError(t, err)
		defer r.Close()
		held := Take(t, r, uri)
		delete(held, pooled)
		return held
	}
	// An older client may be back by now, or not yet. So that the verdict does
	// not turn on that race, what only clients cause must come back to zero.
	first := take()
	allowed := Holdings{"descriptors": first["descriptors"], "goroutines": first["goroutines"]}
	t.Cleanup(func() {
		if !t.Failed() && !p.Exited() {
			allowed.Regained(t, take)
		}
	})
}
