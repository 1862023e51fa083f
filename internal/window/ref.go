package window

import (
	"log/slog"
	"runtime"
	"sync"

	"github.com/transom/transom/errcode"
)

// A Shared is a state, and the count of the references to it. It is safe for
// concurrent use.
type Shared[T any] struct {
	kind, name string
	free       func(*T)

	mu    sync.Mutex // guards refs, state and every Ref's closed
	refs  int
	state T
}

// Share counts one reference to state, which the caller gives up with Release.
// The last reference to go calls free. The kind and name are for messages.
func Share[T any](kind, name string, state T, free func(*T)) *Shared[T] {
	return &Shared[T]{kind: kind, name: name, free: free, state: state, refs: 1}
}

// Release drops the reference that Share counted.
func (s *Shared[T]) Release() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.releaseLocked()
}

func (s *Shared[T]) releaseLocked() {
	if s.refs--; s.refs == 0 {
		s.free(&s.state)
	}
}

// State lets the caller of Share read, without the lock, what no Ref changes.
func (s *Shared[T]) State() *T { return &s.state }

// IfShared runs f on the state, under the lock, if it has more than one reference.
func (s *Shared[T]) IfShared(f func(*T)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.refs > 1 {
		f(&s.state)
	}
}

// A Ref is one reference that a program holds. Closing it twice is harmless,
// and one that is never closed is reported.
type Ref[T any] struct {
	to     *Shared[T]
	closed bool
	leak   runtime.Cleanup
}

// Open makes r another reference to s, of which the caller has one.
func (r *Ref[T]) Open(s *Shared[T]) {
	s.mu.Lock()
	defer s.mu.Unlock()
	r.openLocked(s)
}

func (r *Ref[T]) openLocked(s *Shared[T]) {
	r.to, r.closed = s, false
	s.refs++
	r.leak = runtime.AddCleanup(r, func(s *Shared[T]) {
		slog.Warn("transom: a "+s.kind+" was never closed", "name", s.name)
	}, s)
}

// Use runs f on the state, under the lock.
func (r *Ref[T]) Use(f func(*T) error) error {
	s := r.to
	if s == nil {
		return errcode.Closed.Errorf("the handle was never opened")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if r.closed {
		return errcode.Closed.Errorf("%s %q is closed", s.kind, s.name)
	}
	return f(&s.state)
}

// Peek returns something about the state, or zero once r is closed.
func Peek[T, V any](r *Ref[T], f func(*T) V) (v V) {
	_ = r.Use(func(state *T) error {
		v = f(state)
		return nil
	})
	return v
}

// CloneInto makes other a reference of its own. A closed Ref has closed clones.
func (r *Ref[T]) CloneInto(other *Ref[T]) {
	other.to, other.closed = r.to, true
	_ = r.Use(func(*T) error {
		other.openLocked(r.to)
		return nil
	})
}

// Close drops the reference.
func (r *Ref[T]) Close() {
	_ = r.Use(func(*T) error {
		r.closed = true
		r.leak.Stop()
		r.to.releaseLocked()
		return nil
	})
}

// Name returns the name that Share was given.
func (r *Ref[T]) Name() string {
	if r.to == nil {
		return ""
	}
	return r.to.name
}
