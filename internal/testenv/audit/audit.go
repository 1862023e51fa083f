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

	"github.com/transom/transom/errcode"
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
	return holdingsOf(t, s)
}

func holdingsOf(t testing.TB, s content.Status) Holdings {
	t.Helper()
	require.Contains(t, s.Counters, "goroutines")
	held := Holdings{
		"goroutines": int(s.Counters["goroutines"]), "mappings": testenv.UsageOf(s.PID).Windows,
		"other connections": len(s.Clients) - 1, "cursors": s.Cursors, "window bytes": s.WindowBytes,
		"observers": s.Observers, "transactions": s.Transactions, "stable references": s.Stable,
		"read transactions": int(s.Counters["open_reads"]), "spool bytes": int(s.Counters["spool_bytes"]),
		"statements' bytes": int(s.Counters["memory_bytes"]), "temporary bytes": int(s.Counters["temp_bytes"]),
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
		held := now()
		leaks = nil
		for name, n := range held {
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
		r := connect(t, dir)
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

// AllAtEnd is AtEnd for the providers that a broker leaves running in dir. No
// test sees one before its first client does, so only what clients cause is
// checked.
func AllAtEnd(t testing.TB, dir string) {
	t.Helper()
	t.Cleanup(func() {
		if t.Failed() {
			return
		}
		// Half the default idle time, so that a provider's exit cannot hide its leak.
		ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
		defer cancel()
		r := connect(t, dir)
		defer r.Close()
		listed, err := r.List(ctx)
		require.NoError(t, err)
		for _, l := range listed {
			Holdings{}.Regained(t, func() Holdings { return heldForClients(ctx, t, dir, l.Authority) })
		}
	})
}

// heldForClients is empty for a provider that is not running.
func heldForClients(ctx context.Context, t testing.TB, dir, authority string) Holdings {
	t.Helper()
	r := connect(t, dir)
	defer r.Close()
	s, err := r.Status(ctx, "content://"+authority)
	if err != nil {
		require.Contains(t, []errcode.Code{errcode.NotFound, errcode.Dead}, errcode.Of(err), "%s: %v", authority, err)
		return nil
	}
	held := holdingsOf(t, s)
	for _, own := range []string{pooled, "descriptors", "goroutines"} {
		delete(held, own)
	}
	return held
}

func connect(t testing.TB, dir string) *content.Resolver {
	t.Helper()
	r, err := content.NewResolver(content.WithDir(dir))
	require.NoError(t, err)
	return r
}
