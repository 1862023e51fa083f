package broker

import (
	"context"
	"fmt"
	"time"

	"github.com/transom/transom/gocore/internal/rundir"
	"github.com/transom/transom/internal/appdir"
)

// An appFolder is where the programs of one app find the broker and their providers.
type appFolder struct{ app, dir string }

// listenForApps keeps a socket in the folder of each declared app, and in no
// other. It only logs a failure, since an app can cause one in its own folder.
func (b *broker) listenForApps(now catalog) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.appSockets == nil {
		return
	}
	folders := now.appFolders()
	for f, socket := range b.appSockets {
		if folders[f.app] != f.dir {
			socket.Close()
			delete(b.appSockets, f)
		}
	}
	for app, dir := range folders {
		if f := (appFolder{app, dir}); b.appSockets[f] == nil {
			if err := b.listenForAppLocked(f, now.byApp[app].user); err != nil {
				b.log.Error("cannot listen in an app's folder", "app", app, "error", err)
			}
		}
	}
}

// listenForAppLocked gives a missing folder to user, whose provider must listen there too.
func (b *broker) listenForAppLocked(f appFolder, user providerUser) error {
	if err := appdir.Make(f.dir, user.uid); err != nil {
		return err
	}
	socket, err := rundir.ClaimBrokerForApp(f.dir)
	if err != nil {
		return err
	}
	b.appSockets[f] = socket
	b.background.Go(func() {
		if err := b.server.ServeApp(socket.Listener(), f.app, b.root); err != nil {
			b.log.Error("no longer accepting connections", "app", f.app, "error", err)
		}
	})
	return nil
}

// leaveApps gives up the sockets in the apps' folders for good.
func (b *broker) leaveApps() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, socket := range b.appSockets {
		socket.Close()
	}
	b.appSockets = nil
}

// awaitForApp waits for a provider that has started to listen in an app's folder,
// which it does last. If the provider leaves meanwhile, the client asks again.
func (b *broker) awaitForApp(ctx context.Context, authority string, f appFolder) error {
	deadline := time.Now().Add(settleTime)
	for wait := time.Millisecond; !rundir.RunningForApp(f.dir, authority) && rundir.Running(b.dir, authority); wait = min(2*wait, settleTime/20) {
		if time.Now().After(deadline) {
			return unavailable(authority, fmt.Errorf("it is running, but does not listen in the folder of the app %q", f.app))
		}
		if !pause(ctx, wait) {
			return ctx.Err()
		}
	}
	return nil
}
