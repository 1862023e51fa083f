package content

import (
	"maps"
	"slices"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/gocore/internal/rundir"
)

// A hostSocket is where clients reach one authority: in the runtime directory,
// or in an app's folder.
type hostSocket struct {
	*rundir.Socket
	authority string
	app       string // "" in the runtime directory
}

// listen claims every name, or none.
func (h *Host) listen(made []*published) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.stopped {
		return errHostClosed
	}
	for _, p := range made {
		if err := p.claimLocked(); err != nil {
			for _, p := range made {
				p.withdrawLocked()
			}
			return err
		}
	}
	for _, p := range made {
		p.listenForAppsLocked()
		h.published = append(h.published, p)
		for _, socket := range p.sockets {
			go p.serve(socket)
		}
		h.opts.Logger.Info("published", "authorities", p.authorities, "dir", h.opts.Dir)
	}
	return nil
}

func (p *published) claimLocked() error {
	for _, authority := range p.authorities {
		if !p.host.opts.Private {
			socket, err := rundir.Claim(p.host.opts.Dir, authority, slices.Collect(maps.Values(p.apps))...)
			if err != nil {
				return err
			}
			p.sockets = append(p.sockets, hostSocket{socket, authority, ""})
		}
		if err := locals.add(p, authority); err != nil {
			return err
		}
	}
	return nil
}

// listenForAppsLocked only logs a failure, since an app can cause one in its
// own folder and must not keep the provider from its other clients.
//
// These names stay out of locals. A resolver in this process therefore uses the
// socket, and is the app to the transport too.
func (p *published) listenForAppsLocked() {
	for app, dir := range p.apps {
		for _, authority := range p.authorities {
			if socket, err := rundir.ClaimForApp(dir, authority); err != nil {
				p.host.opts.Logger.Error("cannot listen in an app's folder", "authority", authority, "app", app, "error", err)
			} else {
				p.sockets = append(p.sockets, hostSocket{socket, authority, app})
			}
		}
	}
}

// withdrawLocked leaves the apps' folders first, while the names in the runtime
// directory still keep a successor out of them.
func (p *published) withdrawLocked() {
	locals.remove(p)
	for _, socket := range slices.Backward(p.sockets) {
		socket.Close()
	}
	p.sockets = nil
}

func (p *published) serve(s hostSocket) {
	err := p.host.server.ServeApp(s.Listener(), s.app, func(conn *binderlike.Conn) (*binderlike.Handle, error) {
		return p.admit(s.authority, conn.Peer(), conn.Done())
	})
	if err != nil {
		p.host.opts.Logger.Error("no longer accepting connections", "authority", s.authority, "error", err)
	}
}
