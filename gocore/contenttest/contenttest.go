// Package contenttest owns what it takes to test a provider the way its clients
// will reach it: through a real socket and shared memory.
//
//	func TestNotes(t *testing.T) {
//		r := contenttest.Serve(t, "notes", newNotes())
//		c, err := r.Query(t.Context(), "content://notes/note", content.Query{})
//		...
//	}
//
// Each call has a runtime directory of its own, so tests may run in parallel
// and never meet a provider that is really running.
package contenttest

import (
	"context"
	"os"
	"testing"
	"time"

	"github.com/transom/transom/gocore/content"
)

// releaseTime is how long a host gets to hear of what a client has closed.
var releaseTime = 10 * time.Second

// Serve is [Publish] for one provider with one name.
func Serve(t testing.TB, authority string, p content.Provider) *content.Resolver {
	t.Helper()
	r, _ := Publish(t, content.Publication{Authorities: []string{authority}, Provider: p})
	return r
}

// Publish serves providers until the test ends, and then closes them. It
// returns a resolver that reaches them through their sockets, and the runtime
// directory, for other clients to use as TRANSOM_DIR.
//
// The test fails if it leaves a cursor or a transaction open in a provider. A
// result that fitted in its first reply holds nothing there, and goes unnoticed.
func Publish(t testing.TB, publications ...content.Publication) (r *content.Resolver, dir string) {
	t.Helper()
	must := func(what string, err error) {
		t.Helper()
		if err != nil {
			t.Fatalf("contenttest: %s: %v", what, err)
		}
	}
	// The path of t.TempDir holds the test's name, and may be too long for a socket.
	dir, err := os.MkdirTemp("", "transom")
	must("making a runtime directory", err)
	t.Cleanup(func() { must("removing the runtime directory", os.RemoveAll(dir)) })
	must("opening the runtime directory to other users", os.Chmod(dir, 0o755))

	host, err := content.NewHost(content.HostOptions{Dir: dir, SpoolDir: dir})
	must("starting a host", err)
	t.Cleanup(func() { must("closing the host", host.Close()) })
	must("publishing", host.Publish(t.Context(), publications...))

	r = newResolver(t, dir)
	t.Cleanup(func() {
		t.Helper()
		checker := newResolver(t, dir) // the test may have closed r
		for _, p := range publications {
			checkReleased(t, checker, p.Authorities[0])
		}
		checker.Close()
		r.Close()
	})
	return r, dir
}

func newResolver(t testing.TB, dir string) *content.Resolver {
	t.Helper()
	r, err := content.NewResolver(content.WithDir(dir), content.WithoutLocal())
	if err != nil {
		t.Fatalf("contenttest: making a resolver: %v", err)
	}
	return r
}

// checkReleased waits, because closing a cursor does not.
func checkReleased(t testing.TB, r *content.Resolver, authority string) {
	t.Helper()
	for deadline := time.Now().Add(releaseTime); !t.Failed(); time.Sleep(5 * time.Millisecond) {
		s, err := r.Status(context.Background(), content.NewURI(authority).String())
		switch {
		case err != nil:
			t.Errorf("contenttest: asking what is open in %q: %v", authority, err)
		case s.Cursors == 0 && s.Transactions == 0:
			return
		case time.Now().After(deadline):
			t.Errorf("contenttest: left open in %q: cursors %d, transactions %d", authority, s.Cursors, s.Transactions)
		}
	}
}
