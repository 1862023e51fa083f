package binderlike

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
)

var le = binary.LittleEndian

// maxPooled is the largest buffer that is kept for another parcel.
const maxPooled = 128 << 10

// A Parcel holds the arguments or results of one call: values, descriptors and
// handles, read in the order in which they were written. It is for one
// goroutine at a time.
//
// The first failure sticks and later reads give zeros, so a run of reads needs
// one check of [Parcel.Err] at its end.
type Parcel struct {
	load    *payload // nil once closed or sent
	pos     int      // of the next read
	err     error
	written bool // see MarkWritten
}

// A payload is the recycled part of a Parcel. The Parcel itself is never
// reused, so a stale pointer to one cannot reach another call's data.
type payload struct {
	data []byte
	fds  []int // owned; -1 once read
	refs []ref // owned; zero once read
}

var payloads = sync.Pool{New: func() any { return new(payload) }}

func newPayload() *payload { return payloads.Get().(*payload) }

// free closes what was not read, and recycles l, which may be nil. References
// are given to release.
func (l *payload) free(release func(ref)) {
	if l == nil {
		return
	}
	closeAll(l.fds)
	for _, r := range l.refs {
		if r.node != nil {
			release(r)
		}
	}
	clear(l.refs)
	if cap(l.data) > maxPooled {
		l.data = nil
	}
	l.data, l.fds, l.refs = l.data[:0], l.fds[:0], l.refs[:0]
	payloads.Put(l)
}

func closeAll(fds []int) {
	for _, fd := range fds {
		if fd >= 0 {
			unix.Close(fd)
		}
	}
}

// NewParcel returns an empty parcel.
func NewParcel() *Parcel { return &Parcel{load: newPayload()} }

// Close closes the descriptors and handles that were not read. It is harmless
// on a parcel that is nil, closed or sent.
func (p *Parcel) Close() error {
	if p != nil {
		p.detach().free(ref.release)
	}
	return nil
}

func (p *Parcel) detach() *payload {
	load := p.load
	p.load = nil
	return load
}

// consume takes p's contents to be sent. A nil parcel is an empty one.
func (p *Parcel) consume() (*payload, error) {
	if p == nil {
		return newPayload(), nil
	}
	if p.usable() {
		p.Fail(p.load.sendable())
	}
	if p.err != nil {
		p.Close()
		return nil, p.err
	}
	return p.detach(), nil
}

func (l *payload) sendable() error {
	switch {
	case len(l.fds) > maxFDs:
		return errcode.Limit.Errorf("a parcel can carry %d descriptors, not %d", maxFDs, len(l.fds))
	case len(l.refs) > maxRefs:
		return errcode.Limit.Errorf("a parcel can carry %d handles, not %d", maxRefs, len(l.refs))
	case slices.Contains(l.fds, -1) || slices.Contains(l.refs, ref{}):
		return errcode.Invalid.Errorf("a parcel cannot be sent once a descriptor or handle has been read from it")
	}
	return nil
}

// Err returns the first failure. Malformed contents give errcode.Protocol.
func (p *Parcel) Err() error { return p.err }

// Fail records err, unless the parcel has failed already. A failed parcel
// fails the call that it belongs to.
func (p *Parcel) Fail(err error) {
	if p.err == nil {
		p.err = err
	}
}

// Data returns all the encoded bytes. Do not modify them; they expire at the
// next write or Close.
func (p *Parcel) Data() []byte {
	if p.load == nil {
		return nil
	}
	return p.load.data
}

// Len returns the number of bytes left to read, which is 0 after a failure.
func (p *Parcel) Len() int {
	if p.load == nil || p.err != nil {
		return 0
	}
	return len(p.load.data) - p.pos
}

var errParcelClosed = errcode.Closed.Errorf("the parcel has been closed or sent")

func (p *Parcel) usable() bool {
	if p.load == nil && p.err == nil {
		p.err = errParcelClosed
	}
	return p.err == nil
}

// WriteBool appends v.
func (p *Parcel) WriteBool(v bool) {
	var b byte
	if v {
		b = 1
	}
	if p.usable() {
		p.load.data = append(p.load.data, b)
	}
}

// WriteUint32 appends v.
func (p *Parcel) WriteUint32(v uint32) {
	if p.usable() {
		p.load.data = le.AppendUint32(p.load.data, v)
	}
}

// WriteInt64 appends v.
func (p *Parcel) WriteInt64(v int64) {
	if p.usable() {
		p.load.data = le.AppendUint64(p.load.data, uint64(v))
	}
}

// WriteFloat64 appends v, bit for bit.
func (p *Parcel) WriteFloat64(v float64) { p.WriteInt64(int64(math.Float64bits(v))) }

// WriteString appends s, which may hold any bytes.
func (p *Parcel) WriteString(s string) {
	if p.writeLength(len(s)) {
		p.load.data = append(p.load.data, s...)
	}
}

// WriteBytes appends the parts, joined, as one item.
func (p *Parcel) WriteBytes(parts ...[]byte) {
	total := 0
	for _, part := range parts {
		total += len(part)
	}
	if p.writeLength(total) {
		for _, part := range parts {
			p.load.data = append(p.load.data, part...)
		}
	}
}

func (p *Parcel) writeLength(n int) bool {
	if n > math.MaxInt32 {
		p.Fail(errcode.Limit.Errorf("an item of %d bytes is too large for a parcel", n))
	}
	p.WriteUint32(uint32(n))
	return p.err == nil
}

// WriteFD appends a duplicate of fd. The caller still owns fd.
func (p *Parcel) WriteFD(fd int) {
	if !p.usable() {
		return
	}
	dup, err := duplicate(fd)
	if err != nil {
		p.Fail(err)
		return
	}
	p.WriteUint32(uint32(len(p.load.fds)))
	p.load.fds = append(p.load.fds, dup)
}

func duplicate(fd int) (int, error) {
	dup, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return -1, errcode.Of(err).Errorf("cannot duplicate descriptor %d: %w", fd, err)
	}
	return dup, nil
}

// next consumes n bytes, or fails the parcel and returns nil.
func (p *Parcel) next(n uint32) []byte {
	if !p.usable() {
		return nil
	}
	rest := p.load.data[p.pos:]
	if uint64(n) > uint64(len(rest)) {
		p.malformed("an item needs %d bytes and %d are left", n, len(rest))
		return nil
	}
	p.pos += int(n)
	return rest[:n:n]
}

func (p *Parcel) malformed(format string, args ...any) {
	p.Fail(errcode.Protocol.Errorf("malformed parcel: "+format, args...))
}

// ReadBool reads what WriteBool wrote.
func (p *Parcel) ReadBool() bool {
	b := p.next(1)
	if b != nil && b[0] > 1 {
		p.malformed("%d is not a boolean", b[0])
	}
	return b != nil && b[0] == 1
}

// ReadUint32 reads what WriteUint32 wrote.
func (p *Parcel) ReadUint32() uint32 {
	if b := p.next(4); b != nil {
		return le.Uint32(b)
	}
	return 0
}

// ReadInt64 reads what WriteInt64 wrote.
func (p *Parcel) ReadInt64() int64 {
	if b := p.next(8); b != nil {
		return int64(le.Uint64(b))
	}
	return 0
}

// ReadFloat64 reads what WriteFloat64 wrote.
func (p *Parcel) ReadFloat64() float64 { return math.Float64frombits(uint64(p.ReadInt64())) }

// ReadString reads what WriteString or WriteBytes wrote.
func (p *Parcel) ReadString() string { return string(p.ViewBytes()) }

// ReadBytes reads a copy of what WriteBytes or WriteString wrote. It is nil
// only after a failure.
func (p *Parcel) ReadBytes() []byte { return bytes.Clone(p.ViewBytes()) }

// ViewBytes is ReadBytes without the copy. The result points into the parcel.
// Do not modify it; it expires when the parcel is closed or sent.
func (p *Parcel) ViewBytes() []byte { return p.next(p.ReadUint32()) }

// ReadCount reads a count, written with WriteUint32, of items that take at
// least minItemBytes each. It fails unless that many can follow, so the result
// is safe to allocate by.
func (p *Parcel) ReadCount(minItemBytes int) int {
	n := p.ReadUint32()
	if uint64(n) > uint64(p.Len()/max(minItemBytes, 1)) {
		p.malformed("%d items cannot fit in %d bytes", n, p.Len())
		return 0
	}
	return int(n)
}

// ReadFD reads what WriteFD wrote. The caller owns the descriptor, which is
// close-on-exec. It returns -1 on failure.
func (p *Parcel) ReadFD() int {
	i := p.ReadUint32()
	if p.err != nil {
		return -1
	}
	if uint64(i) >= uint64(len(p.load.fds)) || p.load.fds[i] < 0 {
		p.malformed("descriptor %d is missing", i)
		return -1
	}
	fd := p.load.fds[i]
	p.load.fds[i] = -1
	return fd
}

// noRef is the index that stands for a nil handle.
const noRef = math.MaxUint32

// WriteHandle appends a clone of h, which may be nil. The caller still owns h.
func (p *Parcel) WriteHandle(h *Handle) {
	if h == nil {
		p.WriteUint32(noRef)
		return
	}
	p.writeRef(h.own.clone())
}

// WriteWeak appends a clone of w, which may be nil. The caller still owns w.
func (p *Parcel) WriteWeak(w *WeakHandle) {
	if w == nil {
		p.WriteUint32(noRef)
		return
	}
	p.writeRef(w.own.clone())
}

// writeRef takes r, unless err says that there is none.
func (p *Parcel) writeRef(r ref, err error) {
	switch {
	case err != nil:
		p.Fail(err)
	case !p.usable():
		r.release()
	default:
		p.WriteUint32(uint32(len(p.load.refs)))
		p.load.refs = append(p.load.refs, r)
	}
}

// ReadHandle reads what WriteHandle wrote. The caller owns the handle. It is
// nil if nil was written, and on failure.
func (p *Parcel) ReadHandle() *Handle {
	if n := p.readRef(false); n != nil {
		return newHandle(n)
	}
	return nil
}

// ReadWeak reads what WriteWeak wrote. The caller owns the handle. It is nil
// if nil was written, and on failure.
func (p *Parcel) ReadWeak() *WeakHandle {
	if n := p.readRef(true); n != nil {
		return newWeakHandle(n)
	}
	return nil
}

func (p *Parcel) readRef(weak bool) *node {
	i := p.ReadUint32()
	if p.err != nil || i == noRef {
		return nil
	}
	if uint64(i) >= uint64(len(p.load.refs)) || p.load.refs[i].node == nil {
		p.malformed("handle %d is missing", i)
		return nil
	}
	r := p.load.refs[i]
	if r.weak != weak {
		p.malformed("handle %d is not of the expected strength", i)
		return nil
	}
	p.load.refs[i] = ref{}
	return r.node
}
