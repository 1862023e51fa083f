package binderlike

import (
	"io"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The socket calls here never block, so they are made without telling Go's
// scheduler, which would cost as much as a call that finds nothing to read.
// maxTransfer keeps each of them short.
const maxTransfer = 1 << 20

// rights are the descriptors that came with one read.
type rights struct {
	fds       []int
	truncated bool // the kernel dropped some, for want of free numbers here
}

func (r *rights) any() bool { return len(r.fds) > 0 || r.truncated }

// A receiver reads from a socket without allocating.
type receiver struct {
	msg unix.Msghdr
	iov unix.Iovec
	// Room for maxFDs, and for the credentials and label that a listener with
	// SO_PASSCRED or SO_PASSSEC makes the kernel put before them.
	control [2048 / 8]uint64
}

// receive reads what has arrived, if anything. The end of the stream is io.EOF.
func (r *receiver) receive(fd int, into []byte) (int, rights, error) {
	control := unsafe.Slice((*byte)(unsafe.Pointer(&r.control)), unsafe.Sizeof(r.control))
	r.iov.Base = &into[0]
	r.iov.SetLen(min(len(into), maxTransfer))
	r.msg = unix.Msghdr{Iov: &r.iov, Iovlen: 1, Control: &control[0]}
	r.msg.SetControllen(len(control))
	n, _, errno := unix.RawSyscall(unix.SYS_RECVMSG, uintptr(fd), uintptr(unsafe.Pointer(&r.msg)),
		unix.MSG_DONTWAIT|unix.MSG_CMSG_CLOEXEC)
	r.iov.Base = nil
	switch {
	case errno == unix.EAGAIN || errno == unix.EINTR:
		return 0, rights{}, nil
	case errno != 0:
		return 0, rights{}, errno
	case n == 0:
		return 0, rights{}, io.EOF
	}
	return int(n), rights{parseRights(control[:r.msg.Controllen]), r.msg.Flags&unix.MSG_CTRUNC != 0}, nil
}

// parseRights returns the descriptors in control messages, which the kernel wrote.
func parseRights(control []byte) (fds []int) {
	for len(control) >= unix.SizeofCmsghdr {
		h, data, rest, err := unix.ParseOneSocketControlMessage(control)
		if err != nil {
			break
		}
		control = rest
		if h.Level != unix.SOL_SOCKET || h.Type != unix.SCM_RIGHTS && h.Type != unix.SCM_PIDFD {
			continue
		}
		for ; len(data) >= 4; data = data[4:] {
			fd := int(int32(le.Uint32(data)))
			if h.Type == unix.SCM_RIGHTS {
				fds = append(fds, fd)
			} else if fd >= 0 {
				unix.Close(fd) // from SO_PASSPIDFD on an inherited listener
			}
		}
	}
	return fds
}

// transmit writes as much of head and data as fits, which may be nothing. The
// descriptors go with the first byte.
func transmit(fd int, head, data []byte, fds []int) (int, error) {
	iov := [2]unix.Iovec{{Base: unsafe.SliceData(head)}, {Base: unsafe.SliceData(data)}}
	iov[0].SetLen(len(head))
	iov[1].SetLen(min(len(data), maxTransfer))
	msg := unix.Msghdr{Iov: &iov[0], Iovlen: 2}
	if len(fds) > 0 {
		control := unix.UnixRights(fds...)
		msg.Control = &control[0]
		msg.SetControllen(len(control))
	}
	n, _, errno := unix.RawSyscall(unix.SYS_SENDMSG, uintptr(fd), uintptr(unsafe.Pointer(&msg)),
		unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL)
	switch errno {
	case 0:
		return int(n), nil
	case unix.EAGAIN, unix.EINTR:
		return 0, nil
	default:
		return 0, errno
	}
}
