package rundir

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/appdir"
)

// A Socket is a name that this process serves. It is safe for concurrent use.
type Socket struct {
	place    place
	listener *net.UnixListener
	file     *os.File // pins the socket's inode; nil if the socket is systemd's
	marker   *os.File // nil if systemd's socket is where we cannot write
	forApp   bool     // it is in an app's folder, where no lock or link can be trusted
	closed   sync.Once
}

// Claim listens for an authority in dir, on a socket that every user may dial.
// It fails with errcode.Exists if the authority is being served, and replaces
// the socket of a process that died. A socket of that name inherited from
// systemd is used instead of a new one, unless it lies in one of appFolders.
func Claim(dir, authority string, appFolders ...string) (*Socket, error) {
	s, err := claim(dir, FileName(authority), authority, appFolders)
	if err != nil {
		return nil, fmt.Errorf("cannot publish %q: %w", authority, err)
	}
	return s, nil
}

// ClaimBroker is [Claim] for the broker's socket.
func ClaimBroker(dir string, appFolders ...string) (*Socket, error) {
	s, err := claim(dir, brokerName, "", appFolders)
	if err != nil {
		return nil, fmt.Errorf("cannot listen as the broker: %w", err)
	}
	return s, nil
}

func claim(dir, name, authority string, appFolders []string) (*Socket, error) {
	// One in dir comes first, since any other may be for an app that is no longer declared.
	inDir := func(in string) bool { return appdir.Same(dir, in) }
	forNoApp := func(in string) bool {
		return !slices.ContainsFunc(appFolders, func(folder string) bool { return appdir.Inside(folder, in) })
	}
	for _, suits := range []func(string) bool{inDir, forNoApp} {
		if s, err := inherit(name, authority, suits); s != nil || err != nil {
			return s, err
		}
	}
	if err := Make(dir); err != nil {
		return nil, err
	}
	p, err := locate(absolute(dir), name)
	if err != nil {
		return nil, err
	}
	s := &Socket{place: p}
	err = p.exclusively(func() error {
		if err := p.vacate(); err != nil {
			return err
		}
		return s.occupy(authority)
	})
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// occupy puts a new socket and marker in the place of whatever files have their names.
func (s *Socket) occupy(authority string) (err error) {
	if err = s.listen(); err == nil {
		s.marker, err = s.place.mark(authority)
	}
	return err
}

// vacate removes a socket on which nobody listens. The place is locked.
func (p place) vacate() error {
	probe, err := p.connect()
	switch {
	case err == nil:
		probe.Close()
		fallthrough
	case errors.Is(err, unix.EAGAIN):
		return errcode.Exists.Errorf("it is already being served at %s", p.socket())
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case errors.Is(err, unix.ENOTSOCK):
		return errcode.Exists.Errorf("%s is in the way, and is not a socket", p.socket())
	case !errors.Is(err, unix.ECONNREFUSED):
		return err
	}
	if err := os.Remove(p.socket()); err != nil {
		return inTheWay("socket", p.socket(), err)
	}
	return nil
}

// inTheWay explains why a file that a dead process left cannot be replaced.
func inTheWay(what, path string, err error) error {
	if info, statErr := os.Lstat(path); statErr == nil && errors.Is(err, unix.EPERM) {
		return errcode.Denied.Errorf("a stale %s is in the way: %s was left by uid %d in a sticky directory; "+
			"that user, the directory's owner or root must remove it", what, path, Owner(info))
	}
	return fmt.Errorf("a stale %s is in the way: %w", what, err)
}

// listen binds under a short scratch name and then renames, so that the real
// name may be long and never shows a socket that is not ready.
func (s *Socket) listen() (err error) {
	scratch := Scratch(s.place.dir)
	if s.listener, err = bind(scratch); err != nil {
		return err
	}
	if s.file, err = pinSocket(scratch); err == nil {
		// By descriptor, lest the directory's owner swap in a link. The path serves where there is no /proc.
		if err = os.Chmod(shortPath(s.file), 0o666); errors.Is(err, fs.ErrNotExist) && !s.forApp {
			err = os.Chmod(scratch, 0o666)
		}
	}
	if err == nil {
		err = os.Rename(scratch, s.place.socket())
	}
	if err != nil {
		_ = os.Remove(scratch)
	}
	return err
}

func bind(path string) (*net.UnixListener, error) {
	if len(path) > maxSocketPath {
		dir, err := os.OpenFile(filepath.Dir(path), unix.O_PATH|unix.O_DIRECTORY, 0)
		if err != nil {
			return nil, err
		}
		defer dir.Close()
		path = filepath.Join(shortPath(dir), filepath.Base(path))
	}
	l, err := net.ListenUnix("unix", &net.UnixAddr{Name: path, Net: "unix"})
	if err != nil {
		return nil, err
	}
	l.SetUnlinkOnClose(false)
	return l, nil
}

// Listener returns the listener, which Close closes.
func (s *Socket) Listener() *net.UnixListener { return s.listener }

// Close gives up the name and then stops listening. It leaves alone a socket
// that has since taken the name, and one that is systemd's. Closing twice is
// harmless.
func (s *Socket) Close() (err error) {
	s.closed.Do(func() {
		withdraw := sync.OnceValue(func() error {
			return errors.Join(discard(s.marker, s.place.marker()), discard(s.file, s.place.socket()))
		})
		if !s.forApp && (s.marker != nil || s.file != nil) {
			_ = s.place.exclusively(withdraw) // failing the lock, the files must still be closed
		}
		err = withdraw()
		if s.listener != nil {
			s.listener.Close()
		}
	})
	return err
}
