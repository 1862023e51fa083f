package output

import (
	"io"
	"slices"
	"unicode/utf8"
)

// chunk is how much is buffered before a write. It is a multiple of three, so
// that chunks of base64 need no padding between them.
const chunk = 48 << 10

// A sink is a buffered writer that printers append to directly. The first
// failure sticks, and later output is dropped.
type sink struct {
	w   io.Writer
	buf []byte
	err error
}

func (s *sink) put(text string) { s.buf = append(s.buf, text...) }

// encode passes a value through appendTo in chunks, so that a huge one is
// never held twice.
func (s *sink) encode(value []byte, appendTo func(dst, src []byte) []byte) {
	for part := range slices.Chunk(value, chunk) {
		s.buf = appendTo(s.buf, part)
		s.spill()
	}
}

// encodeText is encode with chunks that split no character.
func (s *sink) encodeText(text []byte, appendTo func(dst, src []byte) []byte) {
	for len(text) > 0 {
		part := prefix(text, chunk)
		s.buf, text = appendTo(s.buf, part), text[len(part):]
		s.spill()
	}
}

// prefix returns the first n bytes of text, less any part of a character.
func prefix(text []byte, n int) []byte {
	if len(text) <= n {
		return text
	}
	for back := range utf8.UTFMax {
		if utf8.RuneStart(text[n-back]) {
			return text[:n-back]
		}
	}
	return text[:n]
}

func appendPlain(dst, text []byte) []byte { return append(dst, text...) }

// spill writes the buffer out if it is full.
func (s *sink) spill() {
	if len(s.buf) >= chunk {
		s.flush()
	}
}

func (s *sink) flush() {
	if s.err == nil && len(s.buf) > 0 {
		_, s.err = s.w.Write(s.buf)
	}
	s.buf = s.buf[:0]
}
