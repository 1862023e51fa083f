package rundir

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/userdb"
)

// Trust says whether a client may use the provider of an authority in dir,
// which the kernel says is run by peerUID. If named is a user's name or uid,
// it must be that user. Otherwise it must be this user, root, the directory's
// owner, or the one to whom the authority is delegated. A refusal is
// errcode.Denied.
func Trust(dir, authority string, peerUID int, named string) error {
	p, err := locate(dir, FileName(authority))
	if err != nil {
		return err
	}
	if named == "" {
		if trusted(dir, peerUID) || owns(peerUID, p.dir) {
			return nil
		}
		return errcode.Denied.Errorf("%q is served by uid %d, who is not you, root or the owner of %s: to accept that, use content://%d@%s",
			authority, uint32(peerUID), dir, uint32(peerUID), FileName(authority))
	}
	uid, err := userdb.UID(named)
	if err != nil {
		return err
	}
	// The connection that makes systemd start a provider shows systemd's credentials.
	if peerUID == uid || peerUID == 0 && owns(uid, p.socket()) {
		return nil
	}
	return errcode.Denied.Errorf("%q is served by uid %d, not by user %q", authority, peerUID, named)
}

// TrustBroker is [Trust] for the broker of dir.
func TrustBroker(dir string, peerUID int) error {
	if trusted(dir, peerUID) {
		return nil
	}
	return errcode.Denied.Errorf("the broker in %s is run by uid %d, who is not you, root or the directory's owner", dir, peerUID)
}

func trusted(dir string, uid int) bool {
	return uid == 0 || uid == os.Geteuid() || owns(uid, dir) || uid == unmappedUID && ownerWrites(dir) && !mapsEveryUser()
}

// unmappedUID is how root looks from a sandbox whose user namespace leaves it
// out. It can be trusted where only root and the owner can have made a socket.
const unmappedUID = 65534

// mapsEveryUser reports whether unmappedUID can only be the real user nobody.
// Without /proc it cannot tell, and many sandboxes have none.
func mapsEveryUser() bool {
	ranges, err := os.ReadFile("/proc/self/uid_map")
	if err != nil {
		_, err = os.Stat("/proc/self") // a kernel without user namespaces has no map
		return err == nil
	}
	return strings.Contains(string(ranges), "4294967295") // only the count of all uids is so large
}

func ownerWrites(dir string) bool {
	info, err := os.Stat(dir)
	return err == nil && info.Mode()&0o022 == 0
}

func owns(uid int, path string) bool {
	info, err := os.Stat(path)
	return err == nil && Owner(info) == uid
}

// Delegate lets the user uid serve an authority in dir, and makes clients
// trust that user for that authority alone. The name becomes a link into a
// directory of the user's own, so dir need not be open to all. Delegating to
// this process's user takes the link away. It fails with errcode.Exists if it
// would displace a live socket.
func Delegate(dir, authority string, uid, gid int) error {
	here := place{dir, FileName(authority)}
	want := here
	if uid != os.Geteuid() {
		want.dir = filepath.Join(dir, fmt.Sprintf(".user-%d", uint32(uid)))
		if err := makeFor(want.dir, uid, gid); err != nil {
			return err
		}
	}
	return here.exclusively(func() error {
		// A link that nobody would follow is simply replaced.
		if now, err := locate(dir, here.name); err == nil {
			if now == want {
				return nil
			}
			if err := now.vacate(); err != nil {
				return err
			}
		}
		if err := os.Remove(here.socket()); err != nil && !absent(err) {
			return err
		}
		if want == here {
			return nil
		}
		return os.Symlink(filepath.Join(filepath.Base(want.dir), want.name), here.socket())
	})
}

// makeFor makes a directory in which only uid can publish. It appears whole,
// so that one which exists can be judged by its owner.
func makeFor(dir string, uid, gid int) error {
	if _, err := os.Lstat(dir); absent(err) {
		scratch := Scratch(filepath.Dir(dir))
		if err := os.Mkdir(scratch, 0o755); err != nil {
			return err
		}
		defer os.Remove(scratch) //nolint:errcheck // gone already, unless a step failed
		if err := os.Chmod(scratch, 0o755); err != nil {
			return err
		}
		if err := os.Lchown(scratch, uid, gid); err != nil {
			return err
		}
		_ = os.Rename(scratch, dir) // the check below judges whichever directory won
	}
	info, err := os.Lstat(dir)
	if err != nil {
		return err
	}
	if !info.IsDir() || Owner(info) != uid || info.Mode()&fs.FileMode(0o022) != 0 {
		return errcode.Denied.Errorf("%s is not a directory that only uid %d can write", dir, uid)
	}
	return nil
}
