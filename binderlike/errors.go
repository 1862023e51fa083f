package binderlike

import (
	"errors"
	"strings"

	"github.com/transom/transom/errcode"
)

// ErrNotDelivered is matched by the error of a call that the callee certainly
// never began, so that it may be sent again. Such an error also matches
// errcode.Dead, unless the caller's context was the cause.
//
// An [Object] may return it, wrapped, to say the same of a call that it turned
// away. Passing on the failure of a call of its own does not say so.
var ErrNotDelivered error = notDelivered{}

type notDelivered struct{}

func (notDelivered) Error() string { return "the call was not delivered" }
func (notDelivered) Unwrap() error { return errcode.Dead }

// maxErrorText bounds the message of an error that crosses the socket.
const maxErrorText = 4096

// A callError is a failure as a caller sees it, whether the callee is local
// or remote: a code, a message, and SQLite's code if it has one.
type callError struct {
	code        errcode.Code
	sqliteCode  uint32
	text        string
	dead        bool // matches errcode.Dead, whatever the code
	undelivered bool
}

func (e *callError) Error() string { return e.text }
func (e *callError) Unwrap() error { return errcode.WithSQLiteCode(e.code, int(e.sqliteCode)) }

func (e *callError) Is(target error) bool {
	return e.undelivered && target == ErrNotDelivered || e.dead && target == errcode.Dead
}

func newCallError(code errcode.Code, text string, undelivered bool) *callError {
	if len(text) > maxErrorText {
		text = strings.ToValidUTF8(text[:maxErrorText-len("...")], "") + "..."
	}
	if code == 0 {
		code = errcode.Internal
	}
	byContext := code == errcode.Canceled || code == errcode.Deadline
	return &callError{code: code, text: text, dead: undelivered && !byContext, undelivered: undelivered}
}

// flatten reduces err to what can cross the socket.
func flatten(err error) *callError {
	return flattenAs(err, errors.Is(err, ErrNotDelivered))
}

func flattenAs(err error, undelivered bool) *callError {
	e := newCallError(errcode.Of(err), err.Error(), undelivered)
	e.sqliteCode = uint32(errcode.SQLiteCode(err))
	return e
}

// objectError flattens what an Object returned. The Object has begun its call,
// even if one that it made in turn was not delivered.
func objectError(err error) error {
	_, declined := errors.AsType[notDelivered](err)
	return flattenAs(err, declined)
}

// MarkWritten says, of the parcel that an [Object] replies in, that the call has
// had a lasting effect. If it fails from then on, or its reply cannot be sent,
// the caller gets errcode.OutcomeUnknown and not an error that reads as a refusal.
func (p *Parcel) MarkWritten() { p.written = true }

// failure is what the caller is told when err keeps p from being its reply.
func (p *Parcel) failure(err error) error {
	if err == nil || !p.written {
		return err
	}
	return newCallError(errcode.OutcomeUnknown, "the write was made, but its reply could not be sent: "+err.Error(), false)
}

// abandoned is the error of a call whose context ended with err.
func abandoned(err error, undelivered bool) error {
	return newCallError(errcode.Of(err), err.Error(), undelivered)
}

// cutOff is the error of a call that cause, the end of its connection, failed.
func cutOff(cause error, undelivered bool) error {
	if undelivered {
		return newCallError(errcode.Dead, cause.Error(), true)
	}
	return &callError{code: errcode.Of(cause), text: cause.Error(), dead: true}
}

func violation(format string, args ...any) error {
	return errcode.Protocol.Errorf("the peer broke the protocol: "+format, args...)
}

var (
	errPeerGone     = errcode.Dead.Errorf("the other process has gone")
	errShutDown     = errcode.Dead.Errorf("the server is shutting down")
	errConnClosed   = errcode.Closed.Errorf("the connection is closed")
	errHandleClosed = errcode.Closed.Errorf("the handle is closed")
	errReleased     = errcode.NotFound.Errorf("the object has been released")
	errNoFDs        = errcode.Limit.Errorf("the receiver's descriptor limit (RLIMIT_NOFILE) is reached")
	errFDsInFlight  = errcode.Limit.Errorf("the limit on descriptors in flight (RLIMIT_NOFILE) is reached")
)
