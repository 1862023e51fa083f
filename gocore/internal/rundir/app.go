package rundir

import (
	"os"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/appdir"
)

// An app's folder is a runtime directory to the app's programs. To a provider
// or the broker it is a place that an untrusted program may be able to write.
// They therefore follow no link there, wait for no lock, and dial no socket.

// ClaimForApp listens for an authority in an app's folder, in place of whatever
// has the name there. It fails with errcode.Exists if a host from another runtime
// directory has it. Claim the authority in the runtime directory first.
func ClaimForApp(dir, authority string) (*Socket, error) {
	return claimForApp(place{dir, FileName(authority)}, authority)
}

// ClaimBrokerForApp is [ClaimForApp] for the broker's socket.
func ClaimBrokerForApp(dir string) (*Socket, error) { return claimForApp(place{dir, brokerName}, "") }

func claimForApp(p place, authority string) (*Socket, error) {
	s, err := inherit(p.name, authority, func(in string) bool { return appdir.Inside(p.dir, in) })
	if s != nil {
		s.forApp = true
	}
	if s != nil || err != nil {
		return s, err
	}
	if _, taken := p.running(); taken { // an app that fakes this cuts off only itself
		return nil, errcode.Exists.Errorf("another process already serves %s", p.socket())
	}
	// A rename replaces any file but a folder. That is moved aside, since emptying it could take for ever.
	for _, path := range []string{p.socket(), p.marker()} {
		if info, err := os.Lstat(path); err == nil && info.IsDir() {
			_ = os.Rename(path, Scratch(p.dir)) // if it stays, the next step says so
		}
	}
	s = &Socket{place: p, forApp: true}
	if err := s.occupy(authority); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// RunningForApp is [Running] for an app's folder. The app can make it give either answer.
func RunningForApp(dir, authority string) bool {
	served, ok := place{dir, FileName(authority)}.running()
	return ok && served == authority
}
