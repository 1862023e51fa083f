package broker

import (
	"context"
	"errors"
	"io"
	"slices"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/internal/launch"
)

// Link tells this process's resolvers that the provider of some authorities is
// linked into the program. If its manifest says multiprocess and names this
// process's user, the first resolver to need it has create make a copy here,
// and no process is started. No other process sees that copy, or hears its
// notices.
//
// Close undoes the link, and closes the provider.
func Link(create Factory, authorities ...string) io.Closer {
	l := &link{create: create, authorities: slices.Clone(authorities), turn: make(chan struct{}, 1), hosts: map[linkedName]*content.Host{}}
	for _, authority := range authorities {
		launch.Link(authority, l.publish)
	}
	return l
}

type link struct {
	create      Factory
	authorities []string

	turn   chan struct{} // a lock that a caller can give up waiting for; guards the fields below
	hosts  map[linkedName]*content.Host
	closed bool
}

type linkedName struct{ dir, authority string }

func (l *link) publish(ctx context.Context, dirs []string, authority string) (bool, error) {
	select {
	case l.turn <- struct{}{}:
		defer func() { <-l.turn }()
	case <-ctx.Done():
		return false, ctx.Err()
	}
	if l.closed || slices.ContainsFunc(dirs, func(dir string) bool { return l.hosts[linkedName{dir, authority}] != nil }) {
		return !l.closed, nil
	}
	var d Declaration
	var mayRun bool
	dir, err := launch.Find(ctx, dirs, launch.CodeDescribe, authority, func(reply *binderlike.Parcel) {
		if mayRun = reply.ReadBool(); mayRun {
			d = readDeclaration(reply)
		}
	})
	if err != nil || !mayRun {
		return false, ctx.Err() // trouble with the broker must not hide a provider that runs
	}
	// Exists means that this process is the one that publishes it.
	if err := l.host(ctx, dir, d); err != nil && errcode.Of(err) != errcode.Exists {
		return false, unavailable(authority, err)
	}
	return true, nil
}

func (l *link) host(ctx context.Context, dir string, d Declaration) error {
	host, err := content.NewHost(content.HostOptions{Dir: dir, Private: true})
	if err != nil {
		return err
	}
	p, err := l.create.publication(ctx, d)
	if err == nil {
		err = host.Publish(ctx, p)
	}
	if err != nil {
		host.Close()
		return err
	}
	for _, authority := range d.Authorities {
		l.hosts[linkedName{dir, authority}] = host
	}
	return nil
}

func (l *link) Close() (err error) {
	l.turn <- struct{}{}
	defer func() { <-l.turn }()
	if l.closed {
		return nil
	}
	l.closed = true
	for _, authority := range l.authorities {
		launch.Link(authority, nil)
	}
	for _, host := range l.hosts {
		err = errors.Join(err, host.Close())
	}
	return err
}
