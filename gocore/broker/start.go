package broker

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/rundir"
)

const (
	// settleTime is how long a process that runs but does not serve is given to
	// exit, or to attach to a new broker, before another copy is started.
	settleTime = 2 * time.Second

	// probeTime bounds the wait at a socket whose backlog is full.
	probeTime = 20 * time.Millisecond
)

// errGone says that there is no process left to wait for.
var errGone = errors.New("the process is gone")

// A startRequest is for one authority to be served.
type startRequest struct {
	authority string
	manifest  *manifest
	members   []*manifest // all of its process
}

// A flight is one attempt at a request, shared by all who wait. It does not
// end when they give up.
type flight struct {
	startRequest
	done  chan struct{}
	err   error // set before done is closed, as is whole
	whole bool  // the process failed, and not just this provider
}

// start returns once the request's authority is served.
func (b *broker) start(ctx context.Context, r startRequest) error {
	for !b.serving(r.authority) {
		f, err := b.board(r)
		if err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-f.done:
		}
		if f.err != nil && (f.whole || f.authority == r.authority) {
			return unavailable(r.authority, f.err)
		}
		if f.authority == r.authority {
			break
		}
	}
	return nil
}

// serving also dials, because a process that was just killed may have closed
// its socket and not yet its marker.
func (b *broker) serving(authority string) bool {
	if !rundir.Running(b.dir, authority) {
		return false
	}
	ctx, cancel := context.WithTimeout(b.life, probeTime)
	defer cancel()
	probe, err := rundir.Dial(ctx, b.dir, authority)
	if err == nil {
		probe.Close()
	}
	return !errors.Is(err, errcode.NotFound)
}

// board returns the flight of the request's process, beginning one if need be.
func (b *broker) board(r startRequest) (*flight, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	p := b.processLocked(r.manifest.process)
	if p.flight != nil {
		return p.flight, nil
	}
	if b.stopping {
		return nil, fmt.Errorf("the broker is stopping: %w", binderlike.ErrNotDelivered)
	}
	f := &flight{startRequest: r, done: make(chan struct{})}
	p.flight = f
	b.launches.Go(func() {
		f.whole, f.err = b.fly(p, r)
		b.mu.Lock()
		defer b.mu.Unlock()
		p.flight = nil
		close(f.done)
	})
	return f, nil
}

// fly makes use of the process if it runs, and otherwise launches it.
func (b *broker) fly(p *process, r startRequest) (whole bool, err error) {
	if err := b.delegate(r.manifest); err != nil && !b.serving(r.authority) {
		return false, err
	}
	ctx, cancel := context.WithTimeout(b.life, r.manifest.startTimeout)
	defer cancel()
	settling, stop := context.WithTimeout(b.life, settleTime)
	defer stop()
	err = b.converge(ctx, settling, p, r, func(now sighting) bool {
		return now.child == nil && now.app == nil && !slices.ContainsFunc(r.members, b.anyRunning)
	})
	if !errors.Is(err, errGone) {
		return false, err
	}

	b.mu.Lock()
	wait, err := p.backoff.next(r.members, time.Now())
	b.mu.Unlock()
	if err != nil {
		return true, err
	}
	time.Sleep(wait)
	return b.launch(p, r)
}

// launch starts the process and waits for the request's authority.
func (b *broker) launch(p *process, r startRequest) (whole bool, err error) {
	for _, m := range r.members {
		_ = b.delegate(m) // one that fails is reported when it is asked for
	}
	c, err := b.spawn(p, r.members)
	if err == nil {
		ctx, cancel := context.WithTimeout(b.life, r.manifest.startTimeout)
		defer cancel()
		err = b.converge(ctx, ctx, p, r, func(now sighting) bool { return now.child != c })
		switch {
		case err == nil || ctx.Err() == nil && !errors.Is(err, errGone):
			b.judge(p, c, nil) // at worst the process runs and this one provider does not
			return false, err
		case ctx.Err() == nil:
			err = c.failure("ended before it published")
		default:
			err = b.abandon(c, r)
		}
	}
	b.judge(p, c, err)
	b.log.Error(unavailable(r.authority, err).Error())
	return true, err
}

// abandon gives up on a child that is late, and kills it unless it has clients
// for other authorities to lose.
func (b *broker) abandon(c *child, r startRequest) error {
	if !slices.ContainsFunc(r.members, b.anyRunning) {
		c.signal(syscall.SIGKILL)
		select {
		case <-c.exited:
		case <-time.After(settleTime):
		}
	}
	return c.failure(fmt.Sprintf("did not publish in %v", r.manifest.startTimeout))
}

// A sighting is a process at one moment.
type sighting struct {
	child   *child
	app     *attachment // the newest of the right user
	changed context.Context
}

func (b *broker) sight(p *process, uid int) sighting {
	b.mu.Lock()
	defer b.mu.Unlock()
	now := sighting{child: p.child, changed: p.changed}
	if p.child != nil && p.child.retired {
		return now // it may not have seen the signal yet, but is no use
	}
	for _, a := range p.attachments {
		if a.uid == uid {
			now.app = a
		}
	}
	return now
}

// converge waits for the request's authority, asking each App that attaches to
// install it. It returns errGone when gone says so or patience ends. ctx bounds
// the installing.
func (b *broker) converge(ctx, patience context.Context, p *process, r startRequest, gone func(sighting) bool) error {
	var asked *attachment
	for {
		now := b.sight(p, r.manifest.user.uid)
		switch {
		case b.serving(r.authority):
			return nil
		case now.app != nil && now.app != asked:
			asked = now.app
			if err := asked.install(ctx, r.manifest); err != nil && !b.serving(r.authority) {
				return err
			}
		case gone(now) || patience.Err() != nil:
			return errGone
		default:
			b.awaitChange(patience, now.changed, r.authority)
		}
	}
}

// awaitChange returns when an authority may be served, or either context ends.
func (b *broker) awaitChange(ctx, changed context.Context, authority string) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(changed, cancel)()
	if rundir.Running(b.dir, authority) {
		pause(ctx, time.Millisecond) // a dying host's marker
		return
	}
	_ = rundir.Await(ctx, []string{b.dir}, authority)
}

// install asks an App for a provider. An App that is leaving is no error: it is
// as if it had gone.
func (a *attachment) install(ctx context.Context, m *manifest) error {
	in := binderlike.NewParcel()
	writeDeclaration(in, m.Declaration)
	// Without the deadline, or the App might notice it first and report it as its own failure.
	call, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, cancel)()
	reply, err := a.handle.Call(call, appInterface, codeInstall, in)
	if err == nil {
		reply.Close()
		return nil
	}
	select {
	case <-a.handle.Dead():
		return nil
	case <-ctx.Done():
		return fmt.Errorf("the process %q did not install it in %v", m.process, m.startTimeout)
	default:
	}
	if errors.Is(err, binderlike.ErrNotDelivered) {
		return nil
	}
	return err
}
