package rundir

import (
	"context"
	"io"
	"io/fs"
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

// maxMarker bounds what is read of a marker, which may be anyone's file.
const maxMarker = 1 << 20

// mark shows that a host runs here, for as long as the returned file is open.
// Dialing would not show it, since that makes systemd start one. The marker
// holds the authority, which a shortened file name does not give back.
func (p place) mark(authority string) (*os.File, error) {
	scratch := Scratch(p.dir)
	f, err := os.OpenFile(scratch, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return nil, err
	}
	err = unix.FcntlFlock(f.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_WRLCK})
	if err == nil {
		_, err = f.WriteString(authority)
	}
	if err == nil {
		err = f.Chmod(0o644)
	}
	if err == nil {
		if err = os.Rename(scratch, p.marker()); err != nil {
			err = inTheWay("marker", p.marker(), err)
		}
	}
	if err != nil {
		_ = discard(f, scratch)
		return nil, err
	}
	return f, nil
}

// running returns the authority that a host serves here, if one does.
func (p place) running() (authority string, ok bool) {
	if info, err := os.Lstat(p.socket()); err != nil || info.Mode()&fs.ModeSocket == 0 {
		return "", false
	}
	f, err := os.OpenFile(p.marker(), os.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
	if err != nil {
		return "", false
	}
	defer f.Close()
	if info, err := f.Stat(); err != nil || !info.Mode().IsRegular() {
		return "", false
	}
	// Only a write lock conflicts with this, and only the marker's owner can take one.
	lock := unix.Flock_t{Type: unix.F_RDLCK}
	if unix.FcntlFlock(f.Fd(), unix.F_OFD_GETLK, &lock) != nil || lock.Type == unix.F_UNLCK {
		return "", false
	}
	text, err := io.ReadAll(io.LimitReader(f, maxMarker))
	return string(text), err == nil
}

// Running reports whether a host serves an authority in dir. It does not
// disturb the host, or make systemd start one.
func Running(dir, authority string) bool {
	return running(dir, FileName(authority), authority)
}

func running(dir, name, authority string) bool {
	p, err := locate(dir, name)
	if err != nil {
		return false
	}
	served, ok := p.running()
	return ok && served == authority
}

// List returns the authorities that are [Running] in dir, sorted. A directory
// that does not exist has none.
func List(dir string) ([]string, error) {
	entries, err := os.ReadDir(dir)
	if absent(err) {
		return nil, nil
	}
	var authorities []string
	for _, entry := range entries {
		if p, err := locate(dir, entry.Name()); err == nil {
			if authority, ok := p.running(); ok && FileName(authority) == entry.Name() {
				authorities = append(authorities, authority)
			}
		}
	}
	slices.Sort(authorities)
	return authorities, err
}

// Await returns once an authority is [Running] in one of dirs, which need not
// exist yet, or with ctx's error.
func Await(ctx context.Context, dirs []string, authority string) error {
	return await(ctx, dirs, FileName(authority), authority)
}

// AwaitBroker is [Await] for the broker of dir.
func AwaitBroker(ctx context.Context, dir string) error {
	return await(ctx, []string{dir}, brokerName, "")
}

func await(ctx context.Context, dirs []string, name, authority string) error {
	isIn := func(dir string) bool { return running(dir, name, authority) }
	if slices.ContainsFunc(dirs, isIn) {
		return nil
	}
	w := NewWatcher()
	defer w.Close()
	for {
		// Watch before looking, so that nothing happens unseen in between.
		for _, dir := range dirs {
			w.Add(dir)
			if p, err := locate(dir, name); err == nil && p.dir != dir {
				w.Add(p.dir)
			}
		}
		if slices.ContainsFunc(dirs, isIn) {
			return nil
		}
		if err := w.Wait(ctx); err != nil {
			return err
		}
	}
}
