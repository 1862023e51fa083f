package binderlike

import (
	"fmt"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// An epollSet is a set of sockets that a goroutine can wait on through Go's
// poller, by reading raw.
type epollSet struct {
	fd   int
	file *os.File // owns fd
	raw  syscall.RawConn
}

func newEpollSet() (*epollSet, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	_ = unix.SetNonblock(fd, true) // makes NewFile use Go's poller, which is checked below
	s := &epollSet{fd: fd, file: os.NewFile(uintptr(fd), "epoll")}
	if s.raw, err = s.file.SyscallConn(); err == nil {
		err = s.file.SetReadDeadline(time.Time{})
	}
	if err != nil {
		s.file.Close()
		return nil, fmt.Errorf("the runtime cannot wait on an epoll set: %w", err)
	}
	return s, nil
}

func (s *epollSet) control(op, socket int, events uint32) error {
	return unix.EpollCtl(s.fd, op, socket, &unix.EpollEvent{Events: events, Fd: int32(socket)})
}

// change sets the events of a socket in the set. That allocates nothing, and cannot fail.
func (s *epollSet) change(socket int, events uint32) {
	_ = s.control(unix.EPOLL_CTL_MOD, socket, events)
}

// ready returns the events that have happened, in buf. It never blocks, so it
// does not tell Go's scheduler, which would wake the runtime's monitor thread.
func (s *epollSet) ready(buf []unix.EpollEvent) []unix.EpollEvent {
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(s.fd), uintptr(unsafe.Pointer(&buf[0])), uintptr(len(buf)), 0, 0, 0)
	if errno != 0 { // a wait of no time is not interrupted
		return nil
	}
	return buf[:n]
}
