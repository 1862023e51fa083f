package notice

import "sync"

// A Held keeps the notices of a transaction until it commits. It is safe for
// concurrent use.
//
// The host cannot see a provider's commit. It does see the transaction's
// function return, while the provider still keeps other writers out, so that is
// when a Held takes its place in the order of commits.
type Held[U Path[U]] struct {
	hub   *Hub[U]
	outer *Held[U] // that a savepoint's notices pass to, or nil

	mu         sync.Mutex // guards the rest
	notices    []Notice[U]
	tried      bool
	before     int          // how many notices came before the first attempt
	committing bool         // the latest attempt has succeeded
	slot       *lineSlot[U] // taken once committing, if there is anything to post
	over       bool
}

// Hold begins a transaction, or a savepoint if outer is not nil. Call End on it.
func (h *Hub[U]) Hold(outer *Held[U]) *Held[U] { return &Held[U]{hub: h, outer: outer} }

// Add holds notices back, unless the transaction has ended.
func (t *Held[U]) Add(notices ...Notice[U]) {
	t.mu.Lock()
	over := t.over
	if !over {
		t.notices = append(t.notices, notices...)
		t.reserveLocked()
	}
	t.mu.Unlock()
	if over {
		t.pass(nil, notices)
	}
}

// Try begins an attempt. A provider tries again only after rolling back, so the
// notices of any earlier attempt are dropped.
func (t *Held[U]) Try() {
	t.mu.Lock()
	if !t.tried {
		t.tried, t.before = true, len(t.notices)
	}
	slot := t.slot
	t.notices, t.committing, t.slot = t.notices[:t.before], false, nil
	t.mu.Unlock()
	if slot != nil {
		t.hub.decide(slot, nil)
	}
}

// Committing says that the attempt has succeeded, and its commit comes next.
func (t *Held[U]) Committing() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.committing = true
	t.reserveLocked()
}

func (t *Held[U]) reserveLocked() {
	if t.committing && t.outer == nil && t.slot == nil && len(t.notices) > 0 {
		t.slot = t.hub.reserve()
	}
}

// End passes the notices on as one commit, or drops them.
func (t *Held[U]) End(committed bool) {
	t.mu.Lock()
	notices, slot := t.notices, t.slot
	t.notices, t.slot, t.before, t.over = nil, nil, 0, true
	t.mu.Unlock()
	if !committed {
		notices = nil
	}
	if slot != nil || len(notices) > 0 {
		t.pass(slot, notices)
	}
}

func (t *Held[U]) pass(slot *lineSlot[U], notices []Notice[U]) {
	if t.outer != nil {
		t.outer.Add(notices...)
	} else {
		t.hub.decide(slot, notices)
	}
}
