package content

import (
	"context"
	"maps"
	"sync"

	"github.com/transom/transom/errcode"
)

// locals lists what this process publishes, so that its own resolvers need no socket.
var locals = registry{names: map[localName]*published{}}

type localName struct{ dir, authority string }

type registry struct {
	mu    sync.Mutex // guards the rest
	names map[localName]*published
	added context.Context // ends at the next add; nil if nobody has asked
	wake  context.CancelFunc
}

func (r *registry) add(p *published, authority string) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	name := localName{p.host.opts.Dir, authority}
	if r.names[name] != nil {
		return errcode.Exists.Errorf("the authority %q is already served by this process", authority)
	}
	r.names[name] = p
	if r.added != nil {
		r.wake()
		r.added = nil
	}
	return nil
}

func (r *registry) remove(p *published) {
	r.mu.Lock()
	defer r.mu.Unlock()
	maps.DeleteFunc(r.names, func(_ localName, q *published) bool { return p == q })
}

func (r *registry) find(dir, authority string) *published {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.names[localName{dir, authority}]
}

// nextAdd returns a context that ends when anything more is published.
func (r *registry) nextAdd() context.Context {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.added == nil {
		r.added, r.wake = context.WithCancel(context.Background())
	}
	return r.added
}
