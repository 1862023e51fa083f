package notice

import (
	"sync"

	"github.com/transom/transom/gocore/internal/commit"
)

// maxUnscreened bounds the commits that wait for a Screen that is slow to return.
const maxUnscreened = 1024

// A Subscription is one observer's place in a hub. Set its exported fields
// before Subscribe, and do not change them afterwards.
type Subscription[U Path[U]] struct {
	Scope       U    // what changes are matched against
	Descendants bool // also hear of changes below Scope
	Origin      commit.Origin
	Self        bool // also hear of changes that have this Origin
	Queue       *Queue[U]

	// Screen, if set, cuts a message down to what the observer may know, which
	// may be no URIs at all. It runs on a poster's goroutine with no lock held,
	// for one message at a time, and must not panic. It comes before the queue
	// so that hidden changes cannot show themselves by overflowing that.
	Screen func(Message[U]) Message[U]

	// The hub's lock guards these two, which are empty between posts.
	draft []Message[U]
	from  *Notice[U] // that the last of draft is for

	mu         sync.Mutex // guards the rest
	unscreened [][]Message[U]
	screening  bool // a goroutine is working through unscreened
}

// collect adds one URI of a notice to the draft, and reports whether it is the first.
func (s *Subscription[U]) collect(n *Notice[U], changed U) (first bool) {
	self := n.Origin.Token != 0 && n.Origin == s.Origin
	if self && !s.Self {
		return false
	}
	if first = s.from == nil; s.from != n {
		s.draft, s.from = append(s.draft, Message[U]{Flags: n.Flags, Self: self}), n
	}
	last := &s.draft[len(s.draft)-1]
	last.URIs = append(last.URIs, changed)
	return first
}

// accept ends the draft, and reports whether screen must now be called.
func (s *Subscription[U]) accept() bool {
	messages := s.draft
	s.draft, s.from = nil, nil
	if s.Screen == nil {
		s.Queue.Push(messages...)
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.unscreened) == maxUnscreened {
		s.unscreened, messages = nil, []Message[U]{{Missed: true}}
	}
	s.unscreened = append(s.unscreened, messages)
	return true
}

func screenAll[U Path[U]](waiting []*Subscription[U]) {
	for _, s := range waiting {
		s.screen()
	}
}

// screen moves the waiting commits to the queue, in order. If another goroutine
// is already doing so, it leaves them to that one.
func (s *Subscription[U]) screen() {
	for messages := s.nextToScreen(false); messages != nil; messages = s.nextToScreen(true) {
		kept := messages[:0]
		for _, m := range messages {
			if m = s.screened(m); m.Missed || len(m.URIs) > 0 {
				kept = append(kept, m)
			}
		}
		s.Queue.Push(kept...)
	}
}

func (s *Subscription[U]) screened(m Message[U]) Message[U] {
	if m.Missed {
		return m
	}
	return s.Screen(m)
}

// nextToScreen returns a commit's messages, or nil if the caller has no more to
// do. A caller that was given some must ask again, with again set.
func (s *Subscription[U]) nextToScreen(again bool) []Message[U] {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.screening && !again {
		return nil
	}
	if s.screening = len(s.unscreened) > 0; !s.screening {
		return nil
	}
	messages := s.unscreened[0]
	s.unscreened[0], s.unscreened = nil, s.unscreened[1:]
	return messages
}
