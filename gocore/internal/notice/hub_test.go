package notice_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/internal/notice"
)

func noticeOf(paths ...string) (n notice.Notice[content.URI]) {
	for _, path := range paths {
		n.URIs = append(n.URIs, content.MustParseURI("content://s/"+path))
	}
	return n
}

func subscribe(h *notice.Hub[content.URI], scope content.URI, descendants bool) *notice.Subscription[content.URI] {
	s := &notice.Subscription[content.URI]{Scope: scope, Descendants: descendants, Queue: notice.NewQueue(scope)}
	h.Subscribe(s, notice.Moment{})
	return s
}

// drain returns the first segment of each queued URI, or "missed".
func drain(t *testing.T, s *notice.Subscription[content.URI]) (names []string) {
	messages, err := s.Queue.Poll(notice.QueuedURIs)
	require.NoError(t, err)
	for _, m := range messages {
		for _, u := range m.URIs {
			if names = append(names, u.Segment(0)); m.Missed {
				names[len(names)-1] = "missed"
			}
		}
	}
	return names
}

func TestHub_IndexAgreesWithAndroidsRule(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	somewhere := func() content.URI { // often deeper than the index goes
		u := content.NewURI([]string{"s", "t"}[random.IntN(2)])
		for range random.IntN(24) {
			u = u.Append([]string{"a", "b"}[random.IntN(12)/11])
		}
		return u
	}
	h := notice.NewHub[content.URI]()
	var all []*notice.Subscription[content.URI]
	for range 400 {
		all = append(all, subscribe(h, somewhere(), random.IntN(2) == 0))
	}
	const ended = 100
	for _, s := range all[:ended] {
		h.Unsubscribe(s)
	}
	for range 400 {
		changed, flags := somewhere(), uint32(random.IntN(2))*notice.SkipDescendants
		h.Post([]notice.Notice[content.URI]{{URIs: []content.URI{changed}, Flags: flags}})
		for i, s := range all {
			hears := s.Descendants && s.Scope.Contains(changed)
			if changed.Contains(s.Scope) {
				hears = !s.Descendants || flags == 0
			}
			if got := len(drain(t, s)); got > 1 || got == 1 != (hears && i >= ended) {
				t.Fatalf("%s (descendants %t) heard %d times of %s with flags %d", s.Scope, s.Descendants, got, changed, flags)
			}
		}
	}
}

func committing(h *notice.Hub[content.URI], path string) *notice.Held[content.URI] {
	held := h.Hold(nil)
	held.Try()
	held.Add(noticeOf(path))
	held.Committing()
	return held
}

func TestHub_LaterCommitsWaitForAnUndecidedOne(t *testing.T) {
	h := notice.NewHub[content.URI]()
	s := subscribe(h, content.NewURI("s"), true)
	first, failed, retried := committing(h, "first"), committing(h, "failed"), committing(h, "retried")
	committing(h, "second").End(true)
	h.Announce(noticeOf("third"))
	assert.Empty(t, drain(t, s))
	failed.End(false)
	retried.Try()
	first.End(true)
	assert.Equal(t, []string{"first", "second", "third"}, drain(t, s))
}

func TestHub_StuckCommitLosesItsPlace(t *testing.T) {
	h := notice.NewHub[content.URI]()
	s := subscribe(h, content.NewURI("s", "a"), false)
	stuck := committing(h, "a")
	h.Announce(noticeOf("a"))
	for range 2000 {
		h.Announce(noticeOf("b"))
	}
	assert.Len(t, drain(t, s), 1)
	stuck.End(true)
	assert.Len(t, drain(t, s), 1)
}

func TestHub_ScreenedChangesDoNotFillTheQueue(t *testing.T) {
	h, root := notice.NewHub[content.URI](), content.NewURI("s")
	s := &notice.Subscription[content.URI]{Scope: root, Descendants: true, Queue: notice.NewQueue(root)}
	s.Screen = func(m notice.Message[content.URI]) notice.Message[content.URI] {
		m.URIs = slices.DeleteFunc(m.URIs, func(u content.URI) bool { return u.Segment(0) == "hidden" })
		return m
	}
	h.Subscribe(s, notice.Moment{})
	for range 3 * notice.QueuedURIs {
		h.Announce(noticeOf("hidden"))
	}
	h.Announce(noticeOf("hidden", "shown"))
	assert.Equal(t, []string{"shown"}, drain(t, s))
}

func TestHub_ReplaysSinceAMomentOrSaysMissed(t *testing.T) {
	h, root := notice.NewHub[content.URI](), content.NewURI("s")
	since := h.Now()
	late := func() []string {
		s := &notice.Subscription[content.URI]{Scope: root, Descendants: true, Queue: notice.NewQueue(root)}
		h.Subscribe(s, since)
		return drain(t, s)
	}
	h.Post([]notice.Notice[content.URI]{noticeOf("a"), noticeOf("b")})
	assert.Equal(t, []string{"a", "b"}, late())
	for range 300 {
		h.Announce(noticeOf("c"))
	}
	assert.Equal(t, []string{"missed"}, late())
}

func BenchmarkPost_AmongOtherRowsObservers(b *testing.B) {
	for _, observers := range []int64{10, 10_000} {
		b.Run(fmt.Sprint(observers), func(b *testing.B) {
			h, commit := notice.NewHub[content.URI](), []notice.Notice[content.URI]{noticeOf("t/1")}
			for id := range observers {
				subscribe(h, content.NewURI("s", "t").WithID(id), true)
			}
			for b.Loop() {
				h.Post(commit)
			}
		})
	}
}
