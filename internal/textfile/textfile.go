// Package textfile owns the reading of text as editors and shells save it:
// UTF-8 or UTF-16, with or without a byte-order mark, with LF or CRLF.
//
// The result has no mark and LF for CRLF. Text that is not UTF-16 is otherwise
// passed on byte for byte, valid or not, since a code page cannot be guessed;
// the format's own parser can then name the line.
package textfile

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/transom/transom/errcode"
)

// ReadFile returns the decoded text of a file. Its errors name the file.
func ReadFile(path string) ([]byte, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	if data, err = Decode(data); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return data, nil
}

// Decode returns the text in data. Broken UTF-16 and UTF-32 are errcode.Invalid.
func Decode(data []byte) ([]byte, error) {
	return io.ReadAll(NewReader(bytes.NewReader(data)))
}

// NewReader decodes r as it is read. Past the first four bytes, it does not
// wait for more input while it has a whole line to give.
func NewReader(r io.Reader) io.Reader {
	return &reader{in: bufio.NewReaderSize(r, 64<<10)}
}

type reader struct {
	in      *bufio.Reader
	sniffed bool
	order   binary.ByteOrder // nil unless the input is UTF-16
	lines   int              // of UTF-16, decoded so far
	heldCR  bool             // the last piece ended in a CR, which may be half of a CRLF
	buf     []byte
	ready   []byte // the part of buf not yet given out
	err     error  // follows ready
}

func (r *reader) Read(p []byte) (int, error) {
	for len(r.ready) == 0 && r.err == nil && len(p) > 0 {
		r.refill()
	}
	if len(r.ready) == 0 {
		return 0, r.err
	}
	n := copy(p, r.ready)
	r.ready = r.ready[n:]
	return n, nil
}

func (r *reader) refill() {
	if !r.sniffed {
		r.sniffed, r.err = true, r.sniff()
		return
	}
	r.buf = r.buf[:0]
	if r.heldCR {
		r.buf = append(r.buf, '\r')
	}
	if r.order != nil {
		r.err = r.takeUTF16()
	} else if _, r.err = r.in.Peek(1); r.err == nil {
		piece, _ := r.in.Peek(r.in.Buffered())
		r.buf = append(r.buf, piece...)
		_, r.err = r.in.Discard(len(piece))
	}
	r.ready, r.heldCR = r.buf, false
	if r.err == nil {
		r.ready, r.heldCR = bytes.CutSuffix(r.buf, []byte("\r"))
	}
	if crlf := []byte("\r\n"); bytes.Contains(r.ready, crlf) {
		r.ready = bytes.ReplaceAll(r.ready, crlf, crlf[1:])
	}
}

// sniff finds the encoding and skips its mark.
func (r *reader) sniff() error {
	head, err := r.in.Peek(4)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	begins := func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) }
	skip := 0
	switch {
	case begins("\xff\xfe\x00\x00"), begins("\x00\x00\xfe\xff"):
		return errcode.Invalid.Errorf("the text is UTF-32; save it as UTF-8")
	case begins("\xef\xbb\xbf"):
		skip = 3
	case begins("\xff\xfe"):
		r.order, skip = binary.LittleEndian, 2
	case begins("\xfe\xff"):
		r.order, skip = binary.BigEndian, 2
	default:
		head, _ = r.in.Peek(min(r.in.Buffered(), 512))
		r.order = unmarkedOrder(head)
	}
	_, err = r.in.Discard(skip)
	return err
}

// unmarkedOrder recognises UTF-16 by the zero bytes of its ASCII characters:
// they are many, and fall on one side. A stray NUL in UTF-8 is not enough.
func unmarkedOrder(head []byte) binary.ByteOrder {
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	enough := max(2, len(head)/8)
	switch {
	case zeros[1] >= enough && zeros[1] > 4*zeros[0]:
		return binary.LittleEndian
	case zeros[0] >= enough && zeros[0] > 4*zeros[1]:
		return binary.BigEndian
	}
	return nil
}

// takeUTF16 decodes one character, and then more until the input at hand runs out.
func (r *reader) takeUTF16() error {
	for {
		c, err := r.unit()
		if err != nil {
			return err
		}
		if utf16.IsSurrogate(c) {
			low, err := r.unit()
			if err != nil && !errors.Is(err, io.EOF) {
				return err
			}
			if c = utf16.DecodeRune(c, low); c == utf8.RuneError {
				return r.broken()
			}
		}
		if c == '\n' {
			r.lines++
		}
		r.buf = utf8.AppendRune(r.buf, c)
		if r.in.Buffered() < 4 || len(r.buf) >= r.in.Size() {
			return nil
		}
	}
}

func (r *reader) unit() (rune, error) {
	b, err := r.in.Peek(2)
	if len(b) == 1 && errors.Is(err, io.EOF) {
		return 0, r.broken()
	} else if err != nil {
		return 0, err
	}
	c := rune(r.order.Uint16(b))
	_, err = r.in.Discard(2)
	return c, err
}

func (r *reader) broken() error {
	return errcode.Invalid.Errorf("line %d: the UTF-16 text has half a character", r.lines+1)
}
