package cwindow

import (
	"log/slog"
	"os"
	"runtime"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
)

// A resource is what the handles to one window or region share.
type resource[T any] struct {
	kind, name string
	free       func(*T)

	mu    sync.Mutex // guards refs, state and every handle's closed
	refs  int
	state T
}

// A handle is one reference to a resource.
type handle[T any] struct {
	*resource[T]
	closed bool
	leak   runtime.Cleanup
}

func (h *handle[T]) open(kind, name string, state T, free func(*T)) {
	h.join(&resource[T]{kind: kind, name: name, free: free, state: state})
}

// join makes h a reference to r, whose lock is held if r has other handles.
func (h *handle[T]) join(r *resource[T]) {
	h.resource = r
	r.refs++
	h.leak = runtime.AddCleanup(h, func(r *resource[T]) {
		slog.Warn("transom: a "+r.kind+" was never closed", "name", r.name)
	}, r)
}

// use runs f on the state, under the lock.
func (h *handle[T]) use(f func(*T) error) error {
	if h.resource == nil {
		return errcode.Closed.Errorf("the handle was never opened")
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closed {
		return errcode.Closed.Errorf("%s %q is closed", h.kind, h.name)
	}
	return f(&h.state)
}

// peek returns something about the state, or zero once h is closed.
func peek[T, V any](h *handle[T], f func(*T) V) (v V) {
	_ = h.use(func(state *T) error {
		v = f(state)
		return nil
	})
	return v
}

// cloneInto makes other a reference of its own. A closed handle has closed clones.
func (h *handle[T]) cloneInto(other *handle[T]) {
	other.resource, other.closed = h.resource, true
	_ = h.use(func(*T) error {
		other.closed = false
		other.join(h.resource)
		return nil
	})
}

func (h *handle[T]) close() {
	_ = h.use(func(state *T) error {
		h.closed = true
		h.leak.Stop()
		if h.refs--; h.refs == 0 {
			h.free(state)
		}
		return nil
	})
}

func (h *handle[T]) label() string {
	if h.resource == nil {
		return ""
	}
	return h.name
}

// duplicate returns a close-on-exec copy of fd.
func duplicate(fd int, name string) (*os.File, error) {
	fd, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, errcode.Of(err).Errorf("cannot copy the descriptor of %q: %w", name, err)
	}
	return os.NewFile(uintptr(fd), name), nil
}

// keep returns a copy of a caller's file.
func keep(f *os.File, name string) (*os.File, error) {
	defer runtime.KeepAlive(f)
	fd := int(f.Fd())
	if fd < 0 {
		return nil, errcode.Closed.Errorf("the file to adopt is closed or nil")
	}
	return duplicate(fd, name)
}
