package broker

import (
	"context"
	"reflect"
	"slices"
	"syscall"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/rundir"
)

// maxAttachments bounds the copies of one process that the broker keeps in
// mind. There are two while one is leaving, or if one was started by hand.
const maxAttachments = 16

// A process is what the broker knows of one declared process name. broker.mu
// guards all of it.
type process struct {
	flight      *flight // the start in progress
	child       *child  // the last that this broker started, until it exits
	attachments []*attachment
	backoff     launchBackoff

	changed context.Context // ends, and is replaced, when child or attachments change
	change  context.CancelFunc
}

// An attachment is a running [App], which can be asked to install a provider.
type attachment struct {
	handle *binderlike.Handle
	uid    int
}

func (b *broker) processLocked(name string) *process {
	p := b.processes[name]
	if p == nil {
		p = &process{}
		p.announceLocked()
		b.processes[name] = p
	}
	return p
}

func (p *process) announceLocked() {
	if p.change != nil {
		p.change()
	}
	p.changed, p.change = context.WithCancel(context.Background())
}

// attach registers a running App, and tells it which providers to create.
func (b *broker) attach(caller binderlike.Identity, in, out *binderlike.Parcel) error {
	name, handle := in.ReadString(), in.ReadHandle()
	defer handle.Close()
	if err := in.Err(); err != nil {
		return err
	}
	members := b.shelf.current(false).byProcess[name]
	switch {
	case handle == nil || handle.Dead() == nil:
		return errcode.Protocol.Errorf("a process attached without an object of its own")
	case caller.App != "":
		return errcode.Denied.Errorf("an app cannot run a declared process")
	case len(members) == 0:
		return errcode.NotFound.Errorf("no process %.200q is declared", name)
	case caller.UID != members[0].user.uid:
		return errcode.Denied.Errorf("the process %q is declared for uid %d, not for uid %d", name, members[0].user.uid, caller.UID)
	}
	// What another copy serves, or what cannot be made the user's to serve, is left out.
	wanted := slices.DeleteFunc(slices.Clone(members), func(m *manifest) bool {
		return b.anyRunning(m) || b.delegate(m) != nil
	})
	out.WriteUint32(uint32(len(wanted)))
	for _, m := range wanted {
		writeDeclaration(out, m.Declaration)
	}
	return b.remember(name, handle, caller.UID)
}

// remember keeps an attachment for as long as its process lives.
func (b *broker) remember(name string, handle *binderlike.Handle, uid int) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	p := b.processLocked(name)
	if len(p.attachments) >= maxAttachments {
		return errcode.Limit.Errorf("the limit on copies of the process %q (%d) is reached", name, maxAttachments)
	}
	a := &attachment{handle.Clone(), uid}
	p.attachments = append(p.attachments, a)
	p.announceLocked()
	go func() {
		<-a.handle.Dead() // at the latest when the broker's server stops
		b.mu.Lock()
		p.attachments = slices.DeleteFunc(p.attachments, func(other *attachment) bool { return other == a })
		p.announceLocked()
		b.mu.Unlock()
		a.handle.Close()
	}()
	return nil
}

func (b *broker) anyRunning(m *manifest) bool {
	return slices.ContainsFunc(m.Authorities, func(authority string) bool { return rundir.Running(b.dir, authority) })
}

// delegate lets a manifest's user publish its authorities.
func (b *broker) delegate(m *manifest) error {
	for _, authority := range m.Authorities {
		if err := rundir.Delegate(b.dir, authority, m.user.uid, m.user.gid); err != nil {
			return err
		}
	}
	return nil
}

// retireOutdated asks each child whose manifests now mean something else to
// finish, so that a tightened policy does not wait for it to fall idle. A
// missing or broken manifest stops nothing: editors make those while saving.
func (b *broker) retireOutdated(now catalog) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for name, p := range b.processes {
		c := p.child
		if c == nil || c.retired {
			continue
		}
		for _, m := range now.byProcess[name] {
			if c.manifests[m.path] == nil {
				c.manifests[m.path] = m // it may yet be installed
			}
		}
		for path, old := range c.manifests {
			if m := now.byPath[path]; m != nil && !m.equal(old) {
				c.retired = true
			}
		}
		if c.retired {
			c.signal(syscall.SIGTERM)
		}
	}
}

func (m *manifest) equal(other *manifest) bool { return reflect.DeepEqual(m, other) }
