package rundir

import (
	"errors"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
)

// lockPatience bounds the wait for a lock that is normally held for a few
// system calls.
const lockPatience = 5 * time.Second

// exclusively runs change while no other process changes the place. The lock
// is a file that only its maker can open, because anyone who can read a file,
// or the directory, can also keep it locked.
func (p place) exclusively(change func() error) error {
	deadline := time.Now().Add(lockPatience)
	for pause := 100 * time.Microsecond; ; pause = min(2*pause, 20*time.Millisecond) {
		f, err := p.tryLock()
		if err != nil {
			return err
		}
		if f != nil {
			defer discard(f, p.lock()) //nolint:errcheck // a lock file left behind is reused
			return change()
		}
		if time.Now().After(deadline) {
			return errcode.Busy.Errorf("another process holds %s", p.lock())
		}
		time.Sleep(pause)
	}
}

// tryLock returns nil if the lock is another's.
func (p place) tryLock() (*os.File, error) {
	f, err := os.OpenFile(p.lock(), os.O_RDWR|os.O_CREATE|unix.O_NOFOLLOW, 0o600)
	if errors.Is(err, fs.ErrPermission) && unix.Faccessat(unix.AT_FDCWD, p.dir, unix.W_OK|unix.X_OK, unix.AT_EACCESS) == nil {
		return nil, nil // another user's, in a shared directory
	}
	if err != nil {
		return nil, err
	}
	// The last holder unlinks the file, perhaps after we opened it.
	if unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB) != nil || !isAt(f, p.lock()) {
		f.Close()
		return nil, nil
	}
	return f, nil
}
