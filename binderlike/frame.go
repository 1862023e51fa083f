package binderlike

// The numbers in this file are the wire protocol; docs/transport.md explains them.
const (
	magic   = 0x004d4f534e415254 // "TRANSOM\0"
	version = 1
	rootID  = 1

	headerSize   = 48
	refSize      = 12
	maxInterface = 255
	maxFDs       = 253 // the kernel's SCM_MAX_FD
	maxRefs      = 1024
)

type kind uint8

const (
	kindHello kind = iota + 1
	kindCall
	kindReply
	kindError
	kindCancel
	kindRelease
	kindPromote
	kindGoodbye
	kindLane
)

const (
	flagOneWay       = 1 << iota // of a call
	flagConcurrent               // of a call: the sender awaits other answers too
	flagNotDelivered             // of an error
)

// The bits of a reference's type.
const (
	refHome = 1 << iota // the object is the receiver's
	refWeak
)

// A header begins every frame. The interface token, the references and the
// data follow, in that order.
type header struct {
	size    uint32 // of the data
	kind    kind
	flags   uint8
	fds     uint8
	iface   uint8 // the token's length
	refs    uint16
	depth   uint16
	code    uint32
	id      uint64 // of the call; in a release, how many references in all
	target  uint64 // in an error, SQLite's extended result code or 0
	parent  uint64 // in a release, how many strong references
	timeout uint64 // nanoseconds, or 0
}

func (h *header) append(b []byte) []byte {
	b = le.AppendUint32(b, h.size)
	b = append(b, byte(h.kind), h.flags, h.fds, h.iface)
	b = le.AppendUint16(b, h.refs)
	b = le.AppendUint16(b, h.depth)
	b = le.AppendUint32(b, h.code)
	b = le.AppendUint64(b, h.id)
	b = le.AppendUint64(b, h.target)
	b = le.AppendUint64(b, h.parent)
	return le.AppendUint64(b, h.timeout)
}

func decodeHeader(b []byte) header {
	return header{
		size: le.Uint32(b), kind: kind(b[4]), flags: b[5], fds: b[6], iface: b[7],
		refs: le.Uint16(b[8:]), depth: le.Uint16(b[10:]), code: le.Uint32(b[12:]),
		id: le.Uint64(b[16:]), target: le.Uint64(b[24:]), parent: le.Uint64(b[32:]), timeout: le.Uint64(b[40:]),
	}
}

// headSize is the length of all that comes before the data.
func (h *header) headSize() int { return headerSize + int(h.iface) + refSize*int(h.refs) }

// asks reports whether the frame is one to be served: a call or a promotion.
func (h *header) asks() bool { return h.kind == kindCall || h.kind == kindPromote }

func (h *header) oneWay() bool { return h.flags&flagOneWay != 0 }

// shapes says what each kind of frame may have.
var shapes = [...]struct {
	flags, iface, fds uint8
	refs              uint16
	size              uint32
}{
	kindCall:    {flags: flagOneWay | flagConcurrent, iface: maxInterface, fds: maxFDs, refs: maxRefs, size: 1<<32 - 1},
	kindReply:   {fds: maxFDs, refs: maxRefs, size: 1<<32 - 1},
	kindError:   {flags: flagNotDelivered, size: maxErrorText},
	kindPromote: {flags: flagConcurrent},
	kindGoodbye: {size: maxErrorText},
	kindLane:    {fds: 1},
}

// check judges a header that follows the handshake.
func (h *header) check() error {
	if h.kind <= kindHello || int(h.kind) >= len(shapes) {
		return violation("a frame of unexpected kind %d", h.kind)
	}
	switch most := &shapes[h.kind]; {
	case h.flags&^most.flags != 0:
		return violation("flags %#x on a frame of kind %d", h.flags, h.kind)
	case h.iface > most.iface || h.fds > most.fds || h.refs > most.refs || h.size > most.size:
		return violation("an oversized frame of kind %d", h.kind)
	case h.id == 0 && h.asks() && !h.oneWay():
		return violation("a call without a number")
	case h.kind == kindError && h.code == 0:
		return violation("an error without a code")
	}
	return nil
}

// A wireRef is a reference as a frame names it.
type wireRef struct {
	bits uint32
	id   uint64
}

func (r wireRef) append(b []byte) []byte { return le.AppendUint64(le.AppendUint32(b, r.bits), r.id) }

func decodeRef(b []byte) wireRef { return wireRef{le.Uint32(b), le.Uint64(b[4:])} }

// tally is what r adds to the count of its object's references.
func (r wireRef) tally() tally {
	if r.bits&refWeak != 0 {
		return tally{all: 1}
	}
	return tally{all: 1, strong: 1}
}

// goodbye encodes the frame that gives err as the reason for hanging up.
func goodbye(err error) []byte {
	e := flatten(err)
	h := header{kind: kindGoodbye, code: uint32(e.code), size: uint32(len(e.text))}
	return append(h.append(nil), e.text...)
}
