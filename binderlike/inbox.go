package binderlike

const (
	readBuffer = 16 << 10
	// Messages this small are not counted in bytes: Calls and Connections bound
	// them, and they get through while large ones have used the account up.
	smallMessage = 4 << 10
	// Messages this small fit in an empty socket, and get their memory at once.
	mediumMessage = 64 << 10
)

// A frame is one message from the peer.
type frame struct {
	header
	head    []byte   // the header, token and references, as they came
	load    *payload // the data and descriptors; its references are still in head
	charge  charge
	refused error // the limit that kept its data or descriptors out
}

func (f *frame) token() []byte    { return f.head[headerSize:][:f.iface] }
func (f *frame) wireRefs() []byte { return f.head[headerSize+int(f.iface):] }

// An inbox turns the stream into frames. It belongs to whoever is reading.
//
// Descriptors are a barrier in the stream: a read that gets some ends within
// the bytes that were sent with them (unix(7)). So they belong to the frame
// that holds the last byte of that read.
type inbox struct {
	account  *peerQuotas
	maxBytes int

	receiver receiver
	read     uint64 // bytes taken from the socket, the hello included
	buf      []byte
	rest     []byte // not yet parsed: part of buf, or of a lane, which the peer can rewrite
	rights   rights // that came with the last byte of rest

	frame  frame  // being put together
	hasFDs bool   // descriptors have come for it
	room   int    // bytes of its data that there is memory for
	skip   uint32 // bytes still to come of a refused frame
}

// fill reads once, and reports whether anything came. All that the last read
// brought must have been parsed.
func (in *inbox) fill(fd int) (bool, error) {
	load := in.frame.load
	if load == nil || in.room-len(load.data) < len(in.buf) {
		n, rights, err := in.receiver.receive(fd, in.buf)
		in.rest, in.rights, in.read = in.buf[:n], rights, in.read+uint64(n)
		return n > 0, err
	}
	// Much of a large message is to come: spare it a copy.
	n, rights, err := in.receiver.receive(fd, load.data[len(load.data):in.room])
	load.data, in.rights, in.read = load.data[:len(load.data)+n], rights, in.read+uint64(n)
	return n > 0, err
}

// partway reports whether some of a frame has come and more must follow.
func (in *inbox) partway() bool { return len(in.frame.head) > 0 || in.skip > 0 }

// next parses until a frame is whole or refused, and reports false if the
// bytes run out first. The caller takes the frame's load and charge; its head
// expires at the next call.
func (in *inbox) next(f *frame) (bool, error) {
	if in.skip > 0 {
		in.skip -= uint32(len(in.consume(int(min(in.skip, uint32(len(in.rest)))))))
		if len(in.rest) == 0 {
			in.dropRights()
		}
	}
	if len(in.rest) == 0 && len(in.frame.head) == 0 {
		return false, nil
	}
	if in.frame.load == nil {
		in.frame.load = newPayload()
	}
	whole, err := in.parseHead()
	if whole {
		in.parseData()
	}
	if err == nil && len(in.rest) == 0 {
		err = in.claimRights()
	}
	if err != nil || !whole || in.frame.refused == nil && len(in.frame.load.data) < int(in.frame.size) {
		return false, err
	}
	if err := in.checkFDs(); err != nil {
		return false, err
	}
	*f = in.frame
	in.skip = f.size - uint32(len(f.load.data))
	in.frame, in.hasFDs, in.room = frame{head: f.head[:0]}, false, 0
	return true, nil
}

func (in *inbox) consume(most int) []byte {
	b := in.rest[:min(most, len(in.rest))]
	in.rest = in.rest[len(b):]
	return b
}

// parseHead reports whether all that precedes the data is in.
func (in *inbox) parseHead() (bool, error) {
	f := &in.frame
	if len(f.head) < headerSize {
		if f.head = append(f.head, in.consume(headerSize-len(f.head))...); len(f.head) < headerSize {
			return false, nil
		}
		f.header = decodeHeader(f.head)
		if err := f.check(); err != nil {
			return false, err
		}
		if uint64(f.size) > uint64(in.maxBytes) && (f.kind == kindCall || f.kind == kindReply) {
			f.refused = tooLarge(uint64(f.size), in.maxBytes)
		}
	}
	f.head = append(f.head, in.consume(f.headSize()-len(f.head))...)
	return len(f.head) == f.headSize(), nil
}

func (in *inbox) parseData() {
	f := &in.frame
	if f.refused != nil {
		return
	}
	need := min(int(f.size), len(f.load.data)+len(in.rest))
	if need > in.room {
		if f.refused = in.grow(need); f.refused != nil {
			return
		}
	}
	f.load.data = append(f.load.data, in.consume(need-len(f.load.data))...)
}

// grow makes room for need bytes of data. Memory follows the bytes that have
// come, not the size that was claimed, in steps that end exactly on that size.
func (in *inbox) grow(need int) error {
	f := &in.frame
	room := int(f.size)
	for room > mediumMessage && room/4 >= need {
		room /= 4
	}
	if room > smallMessage {
		if err := take(in.account.received, room-in.room, &f.charge.received); err != nil {
			return err
		}
	}
	if in.room = room; cap(f.load.data) < room {
		f.load.data = append(make([]byte, 0, room), f.load.data...)
	}
	return nil
}

// claimRights gives the descriptors of the last read to the current frame.
func (in *inbox) claimRights() error {
	f := &in.frame
	if !in.rights.any() {
		return nil
	}
	if in.hasFDs {
		return violation("descriptors came twice for one frame")
	}
	in.hasFDs = true
	if f.refused == nil && in.rights.truncated {
		f.refused = errNoFDs
	}
	if f.refused == nil {
		f.refused = take(in.account.handles, len(in.rights.fds), &f.charge.fds)
	}
	if f.refused == nil {
		f.load.fds, in.rights.fds = append(f.load.fds, in.rights.fds...), nil
	}
	in.dropRights()
	return nil
}

func (in *inbox) dropRights() {
	closeAll(in.rights.fds)
	in.rights = rights{}
}

func (in *inbox) checkFDs() error {
	f := &in.frame
	if in.hasFDs && f.fds == 0 {
		return violation("descriptors came with a frame that declares none")
	}
	if f.refused == nil && len(f.load.fds) != int(f.fds) {
		return violation("a frame declares %d descriptors and %d came", f.fds, len(f.load.fds))
	}
	return nil
}

// close lets go of a frame that will never be whole.
func (in *inbox) close() {
	in.dropRights()
	in.frame.load.free(ref.release)
	in.account.refund(&in.frame.charge)
	in.frame, in.buf, in.rest = frame{}, nil, nil
}
