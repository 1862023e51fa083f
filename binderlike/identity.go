package binderlike

import (
	"errors"
	"fmt"
	"net"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/transom/transom/internal/principal"
)

// An Identity is who a process is, as the kernel tells it. A peer's is fixed
// at the moment it connects or listens.
//
// A [Server] in a user namespace refuses users that the namespace does not map.
// It leaves such groups out of Groups, and gives -1 for such a GID.
//
// A peer that came through [Server.ServeApp] is that app and no user: its UID
// and GID are -1, which Linux gives to nobody, and it has no groups.
//
// Where an int has 32 bits, an id of 2^31 or more is negative, as it is from
// [os.Geteuid]. Convert it to uint32 to print it.
type Identity struct {
	UID, GID int    // effective
	PID      int    // for messages only: pids are reused, and one from another namespace may be 0
	Groups   []int  // supplementary; shared, so do not modify
	App      string // the app's name, or "" for a user
}

func (id Identity) principal() principal.ID { return principal.Of(id.UID, id.App) }

// Self returns this process's identity.
func Self() Identity {
	groups, _ := os.Getgroups() // without them the identity only has fewer rights
	return Identity{UID: os.Geteuid(), GID: os.Getegid(), PID: os.Getpid(), Groups: groups}
}

// PeerOf returns the identity of the process at the other end of c, so that a
// server can be judged before anything is said to it.
func PeerOf(c *net.UnixConn) (id Identity, err error) {
	err = withFD(c, func(fd int) error {
		cred, err := unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
		if err != nil {
			return err
		}
		id = Identity{UID: int(cred.Uid), GID: int(cred.Gid), PID: int(cred.Pid)}
		id.Groups, err = peerGroups(fd)
		return err
	})
	if err != nil {
		return Identity{}, fmt.Errorf("cannot learn who the peer is: %w", err)
	}
	return id, nil
}

func peerGroups(fd int) ([]int, error) {
	for size := uint32(64); ; {
		gids := make([]uint32, size/4)
		_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_SOCKET, unix.SO_PEERGROUPS,
			uintptr(unsafe.Pointer(&gids[0])), uintptr(unsafe.Pointer(&size)), 0)
		if errors.Is(errno, unix.ERANGE) {
			continue // size now says how much is needed
		}
		if errno != 0 {
			return nil, errno
		}
		var groups []int
		for _, gid := range gids[:size/4] {
			groups = append(groups, int(gid))
		}
		return groups, nil
	}
}

// withFD lends c's descriptor to use.
func withFD(c *net.UnixConn, use func(fd int) error) error {
	raw, err := c.SyscallConn()
	if err != nil {
		return err
	}
	if closed := raw.Control(func(fd uintptr) { err = use(int(fd)) }); closed != nil {
		return closed
	}
	return err
}
