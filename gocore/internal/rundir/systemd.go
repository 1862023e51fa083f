package rundir

import (
	"fmt"
	"math"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
)

// firstInherited is the descriptor at which systemd's sockets begin.
const firstInherited = 3

// unclaimed maps the paths of systemd's sockets to their descriptors.
var unclaimed = sync.OnceValue(func() *sync.Map {
	var sockets sync.Map
	if os.Getenv("LISTEN_PID") != strconv.Itoa(os.Getpid()) {
		return &sockets
	}
	count, _ := strconv.Atoi(os.Getenv("LISTEN_FDS"))
	for fd := firstInherited; fd-firstInherited < count; fd++ {
		if _, err := unix.FcntlInt(uintptr(fd), unix.F_SETFD, unix.FD_CLOEXEC); err != nil {
			break
		}
		if path := boundPath(fd); path != "" {
			sockets.Store(path, fd)
		}
	}
	return &sockets
})

func boundPath(fd int) string {
	addr, _ := unix.Getsockname(fd)
	if addr, ok := addr.(*unix.SockaddrUnix); ok {
		return addr.Name
	}
	return ""
}

// takeInherited returns a descriptor of systemd's with that file name, in a folder that
// suits. Only the folder is judged, since an app can put a link at the socket's own path.
func takeInherited(name string, suits func(dir string) bool) (fd int, ok bool) {
	for key, found := range unclaimed().Range {
		if path := key.(string); filepath.Base(path) == name && suits(filepath.Dir(path)) && unclaimed().CompareAndDelete(key, found) {
			return found.(int), true
		}
	}
	return 0, false
}

// inherit takes systemd's socket of that name. It returns nil if none suits.
func inherit(name, authority string, suits func(dir string) bool) (*Socket, error) {
	fd, ok := takeInherited(name, suits)
	if !ok {
		return nil, nil
	}
	f := os.NewFile(uintptr(fd), boundPath(fd))
	defer f.Close()
	// Peers are told who last called listen, and so far that is systemd. The kernel caps the backlog.
	kind, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TYPE)
	if kind != unix.SOCK_STREAM || unix.Listen(fd, math.MaxInt32) != nil {
		return nil, errcode.Invalid.Errorf("the inherited socket %s is not a listening stream socket: use ListenStream= and Accept=no", f.Name())
	}
	l, err := net.FileListener(f)
	if err != nil {
		return nil, err
	}
	s := &Socket{place: place{filepath.Dir(f.Name()), name}, listener: l.(*net.UnixListener)}
	s.marker, _ = s.place.mark(authority) // without one the provider serves, but is not seen to be running
	return s, nil
}

// Ready tells systemd that this process is serving, if systemd asked to know.
// A failure shows as systemd's own time-out.
func Ready() {
	path := os.Getenv("NOTIFY_SOCKET")
	if path == "" {
		return
	}
	conn, err := net.DialUnix("unixgram", nil, &net.UnixAddr{Name: path, Net: "unixgram"})
	if err != nil {
		return
	}
	defer conn.Close()
	_ = conn.SetWriteDeadline(time.Now().Add(5 * time.Second))
	_, _ = fmt.Fprint(conn, "READY=1\n")
}
