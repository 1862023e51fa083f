// Package errcode owns the one set of error codes that Transom's Go packages,
// its wire protocol and its C library share.
//
// A [Code] is itself an error, so a failure is tested the same way whether it
// happened in this process or in another:
//
//	if errors.Is(err, errcode.NotFound) { ... }
//
// Codes also match their counterparts in the standard library, such as
// [context.Canceled] and [fs.ErrPermission].
package errcode

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"syscall"
)

// A Code is a kind of failure. The numbers are part of the wire protocol and
// of transom.h. Later releases may add codes, but never change one.
type Code uint32

// The codes. Zero is success, which [Of] gives for a nil error.
const (
	Internal       Code = 1  // a fault in the callee, or an error with no better code
	Canceled       Code = 2  // the caller gave up
	Deadline       Code = 3  // the caller's deadline passed
	Invalid        Code = 4  // a malformed argument, URI or expression
	NotFound       Code = 5  // no such provider, table, column or file
	Exists         Code = 6  // the name is taken
	Denied         Code = 7  // the caller lacks the right, or the peer is not trusted
	Unsupported    Code = 8  // the callee does not offer this call or option
	Limit          Code = 9  // a resource limit was reached; the message names it
	Dead           Code = 10 // the other process is gone
	Protocol       Code = 11 // the other process sent bytes that make no sense
	Closed         Code = 12 // the handle was used after Close
	Range          Code = 13 // no such row, column or offset
	Type           Code = 14 // the value cannot be had as that type
	Full           Code = 15 // the window has no room
	ReadOnly       Code = 16 // the window, region or database cannot be written
	Busy           Code = 17 // a lock was not had in time
	Constraint     Code = 18 // a write broke a constraint
	Corrupt        Code = 19 // stored data is damaged, or is not what it should be
	NoSpace        Code = 20 // the disk is full
	IO             Code = 21 // the operating system failed a read or write
	Expired        Code = 22 // a cursor or transaction was held too long and has been let go
	Assert         Code = 23 // an assertion or expected count in a batch did not hold
	OutcomeUnknown Code = 24 // a write was sent and no reply came: it may or may not have happened
	Unavailable    Code = 25 // a provider is declared but could not be started
)

var names = [...]string{
	0: "ok", Internal: "internal error", Canceled: "canceled", Deadline: "deadline exceeded",
	Invalid: "invalid argument", NotFound: "not found", Exists: "already exists", Denied: "permission denied",
	Unsupported: "not supported", Limit: "limit reached", Dead: "peer is gone", Protocol: "protocol error",
	Closed: "use after close", Range: "out of range", Type: "wrong type", Full: "window is full",
	ReadOnly: "read-only", Busy: "busy", Constraint: "constraint failed", Corrupt: "corrupt data",
	NoSpace: "no space left", IO: "input/output error", Expired: "expired", Assert: "assertion failed",
	OutcomeUnknown: "outcome unknown", Unavailable: "provider unavailable",
}

// standard pairs codes with the errors that mean the same.
var standard = [...]struct {
	code Code
	err  error
}{
	{Canceled, context.Canceled}, {Deadline, context.DeadlineExceeded}, {Invalid, fs.ErrInvalid},
	{NotFound, fs.ErrNotExist}, {Exists, fs.ErrExist}, {Denied, fs.ErrPermission},
	{Unsupported, errors.ErrUnsupported}, {Closed, fs.ErrClosed},
}

// Error describes the code in a few words.
func (c Code) Error() string {
	if c < Code(len(names)) {
		return names[c]
	}
	return fmt.Sprintf("error code %d", uint32(c))
}

// Is reports whether target is the standard library's name for c.
func (c Code) Is(target error) bool {
	for _, s := range standard {
		if s.code == c {
			return s.err == target
		}
	}
	return false
}

// Errorf is [fmt.Errorf] for an error that also matches c. The code adds
// nothing to the message.
func (c Code) Errorf(format string, args ...any) error {
	return &coded{c, fmt.Errorf(format, args...)}
}

type coded struct {
	code Code
	err  error
}

func (e *coded) Error() string   { return e.err.Error() }
func (e *coded) Unwrap() []error { return []error{e.code, e.err} }

// Of returns the outermost code in err. For an error with none it goes by the
// standard errors and errnos that err wraps, and failing that gives [Internal].
func Of(err error) Code {
	if err == nil {
		return 0
	}
	if c, ok := errors.AsType[Code](err); ok {
		return c
	}
	for _, s := range standard {
		if errors.Is(err, s.err) {
			return s.code
		}
	}
	errno, ok := errors.AsType[syscall.Errno](err)
	if !ok {
		return Internal
	}
	switch errno {
	case syscall.ENOSPC, syscall.EDQUOT, syscall.EFBIG:
		return NoSpace
	case syscall.EMFILE, syscall.ENFILE, syscall.ENOMEM, syscall.ETOOMANYREFS:
		return Limit
	case syscall.EROFS:
		return ReadOnly
	default:
		return IO
	}
}
