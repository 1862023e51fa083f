package output

import (
	"fmt"
	"unicode"
	"unicode/utf8"
)

// Escape makes s safe to show on one line of a terminal. Control characters,
// marks that reorder text and bytes that are not UTF-8 become Go escapes.
func Escape(s string) string {
	return string(appendEscaped(nil, []byte(s)))
}

func appendEscaped(dst, text []byte) []byte {
	for len(text) > 0 {
		n := printableASCII(text)
		dst, text = append(dst, text[:n]...), text[n:]
		if len(text) == 0 {
			break
		}
		r, size := utf8.DecodeRune(text)
		switch {
		case r == '\n':
			dst = append(dst, `\n`...)
		case r == '\r':
			dst = append(dst, `\r`...)
		case r == '\t':
			dst = append(dst, `\t`...)
		case size == 1:
			dst = fmt.Appendf(dst, `\x%02x`, text[0])
		case acts(r):
			dst = fmt.Appendf(dst, `\u%04x`, r)
		default:
			dst = append(dst, text[:size]...)
		}
		text = text[size:]
	}
	return dst
}

// printableASCII counts the bytes at the start of text that show as
// themselves, one column each.
func printableASCII(text []byte) int {
	for i, b := range text {
		if b < ' ' || b > '~' {
			return i
		}
	}
	return len(text)
}

// acts reports whether r moves or reorders text rather than showing itself.
func acts(r rune) bool {
	return unicode.IsControl(r) || r == '\u2028' || r == '\u2029' ||
		r >= '\u061c' && r <= '\u2069' && unicode.Is(unicode.Bidi_Control, r)
}
