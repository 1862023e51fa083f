// Package expr owns the reading of SQL text that comes from a caller.
//
// A [Parser] takes the clauses of one query, checks that each is an
// expression over the columns of a [Scope], and writes it out afresh, so that
// SQLite never sees the caller's own bytes outside a literal. [ReadStatement]
// finds what a whole statement names. [Trusted] renumbers the parameters in
// SQL that the provider's owner wrote.
package expr

import (
	"strings"

	"github.com/transom/transom/errcode"
)

// Bounds on one piece of text.
const (
	MaxLength = 1 << 20 // bytes
	MaxDepth  = 200     // levels of nesting
)

type tokenKind uint8

const (
	end    tokenKind = iota
	word             // a keyword or a bare name
	quoted           // a name in double quotes, backticks or brackets
	text             // a string literal
	number
	blob
	parameter
	symbol
)

type token struct {
	kind tokenKind
	raw  string
	key  string // a word in lower case, or a symbol; empty for the rest
	at   int
}

// name is the token read as an identifier.
func (t token) name() string {
	if t.kind != quoted && t.kind != text {
		return t.raw
	}
	mark, inner := t.raw[:1], t.raw[1:len(t.raw)-1]
	if mark == "[" {
		return inner
	}
	return strings.ReplaceAll(inner, mark+mark, mark)
}

func (t token) isName() bool {
	return t.kind == quoted || t.kind == word && !reserved[t.key]
}

// isLabel reports whether t can stand where SQLite also takes a string for a name.
func (t token) isLabel() bool { return t.isName() || t.kind == text }

// Quote writes name as an identifier. Backticks are used because SQLite takes
// an unknown name in double quotes for a string.
func Quote(name string) string {
	return "`" + strings.ReplaceAll(name, "`", "``") + "`"
}

// Fold lowers the ASCII letters of a name, which is how SQLite compares names.
func Fold(name string) string {
	var folded []byte
	for i := range len(name) {
		if c := name[i]; 'A' <= c && c <= 'Z' {
			if folded == nil {
				folded = []byte(name)
			}
			folded[i] = c + 'a' - 'A'
		}
	}
	if folded == nil {
		return name
	}
	return string(folded)
}

// SameName reports whether SQLite takes a and b for one name.
func SameName(a, b string) bool {
	return a == b || len(a) == len(b) && Fold(a) == Fold(b)
}

// Words lists the names, strings and symbols in sql, unquoted and folded, up
// to the first fault. It is for searching a schema's own text.
func Words(sql string) []string {
	var words []string
	for at := 0; ; {
		t, err := scan(sql, at)
		if err != nil || t.kind == end {
			return words
		}
		words = append(words, Fold(t.name()))
		at = t.at + len(t.raw)
	}
}

// WithoutComments gives a schema's own text with a space in place of each run of comments.
func WithoutComments(sql string) string {
	var kept strings.Builder
	for at := 0; ; {
		t, err := scan(sql, at)
		if err != nil || t.kind == end {
			return kept.String()
		}
		gap := sql[at:t.at]
		if strings.Trim(gap, blanks) != "" {
			gap = " "
		}
		kept.WriteString(gap + t.raw)
		at = t.at + len(t.raw)
	}
}

// lex cuts sql into tokens. The last has the kind end.
func lex(sql string) ([]token, error) {
	if len(sql) > MaxLength {
		return nil, errcode.Limit.Errorf("the text has %d bytes, and the limit is %d", len(sql), MaxLength)
	}
	if strings.IndexByte(sql, 0) >= 0 {
		return nil, errcode.Invalid.Errorf("the text holds a NUL byte; pass such a value as an argument")
	}
	tokens := make([]token, 0, 8)
	for at := 0; ; {
		t, err := scan(sql, at)
		if err != nil {
			return nil, err
		}
		if tokens = append(tokens, t); t.kind == end {
			return tokens, nil
		}
		at = t.at + len(t.raw)
	}
}

// scan reads the first token at or after sql[at].
func scan(sql string, at int) (token, error) {
	s, err := skipBlank(sql[at:])
	t := token{at: len(sql) - len(s)}
	if err != nil || s == "" {
		return t, err
	}
	var n int
	if t.kind, n = measure(s); n == 0 {
		if strings.IndexByte("'\"`[", s[0]) >= 0 {
			return t, errcode.Invalid.Errorf("a quote is not closed in %.40q", s)
		}
		return t, errcode.Invalid.Errorf("cannot read %.40q", s)
	}
	if t.raw = s[:n]; t.kind == word || t.kind == symbol {
		t.key = Fold(t.raw)
	}
	return t, nil
}

func skipBlank(s string) (string, error) {
	for {
		s = strings.TrimLeft(s, blanks)
		switch {
		case strings.HasPrefix(s, byteOrderMark):
			s = s[len(byteOrderMark):]
		case strings.HasPrefix(s, "--"):
			_, s, _ = strings.Cut(s, "\n")
		case strings.HasPrefix(s, "/*"):
			var closed bool
			if _, s, closed = strings.Cut(s[2:], "*/"); !closed {
				return "", errcode.Invalid.Errorf("a comment is not closed")
			}
		default:
			return s, nil
		}
	}
}

const (
	blanks        = " \t\n\f\r"
	byteOrderMark = "\xef\xbb\xbf"
)

// symbols has each operator before any that it starts with.
var symbols = strings.Fields("->> -> || << >> <= >= <> == != ( ) , . ; + - * / % & | ~ < > =")

// measure gives the kind and length of the token that starts s, or length 0.
func measure(s string) (tokenKind, int) {
	switch c := s[0]; {
	case c == '\'':
		return text, quotedLength(s)
	case c == '"' || c == '`':
		return quoted, quotedLength(s)
	case c == '[':
		return quoted, strings.IndexByte(s, ']') + 1
	case (c == 'x' || c == 'X') && byteAt(s, 1) == '\'':
		if n := span(s, 2, isHex); n%2 == 0 && byteAt(s, n) == '\'' {
			return blob, n + 1
		}
		return blob, 0
	case isDigit(c) || c == '.' && isDigit(byteAt(s, 1)):
		return number, numberLength(s)
	case c == '?':
		return parameter, span(s, 1, isDigit)
	case c == ':' || c == '@' || c == '$':
		// SQLite would read on into "::" or "(", as a Tcl variable, quotes and all.
		if n := span(s, 1, isWordByte); n > 1 && byteAt(s, n) != '(' && byteAt(s, n) != ':' {
			return parameter, n
		}
		return parameter, 0
	case isWordByte(c):
		return word, span(s, 1, isWordByte)
	}
	for _, op := range symbols {
		if strings.HasPrefix(s, op) {
			return symbol, len(op)
		}
	}
	return symbol, 0
}

func quotedLength(s string) int {
	for i := 1; i < len(s); i++ {
		if s[i] != s[0] {
			continue
		}
		if i++; byteAt(s, i) != s[0] {
			return i
		}
	}
	return 0
}

func numberLength(s string) int {
	n := digits(s, 0, isDigit)
	if s[0] == '0' && byteAt(s, 1)|0x20 == 'x' && isHex(byteAt(s, 2)) {
		n = digits(s, 2, isHex)
	} else {
		if byteAt(s, n) == '.' {
			n = digits(s, n+1, isDigit)
		}
		if e := n + 1; byteAt(s, n)|0x20 == 'e' {
			if byteAt(s, e) == '+' || byteAt(s, e) == '-' {
				e++
			}
			if isDigit(byteAt(s, e)) {
				n = digits(s, e, isDigit)
			}
		}
	}
	if isWordByte(byteAt(s, n)) {
		return 0
	}
	return n
}

// digits spans a run in which single underscores may part the digits.
func digits(s string, from int, is func(byte) bool) int {
	n := span(s, from, is)
	for n > from && byteAt(s, n) == '_' && is(byteAt(s, n+1)) {
		n = span(s, n+1, is)
	}
	return n
}

func span(s string, from int, is func(byte) bool) int {
	for from < len(s) && is(s[from]) {
		from++
	}
	return from
}

func byteAt(s string, i int) byte {
	if i < len(s) {
		return s[i]
	}
	return 0
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }
func isHex(c byte) bool   { return isDigit(c) || 'a' <= c|0x20 && c|0x20 <= 'f' }
func isWordByte(c byte) bool {
	return isDigit(c) || 'a' <= c|0x20 && c|0x20 <= 'z' || c == '_' || c == '$' || c >= 0x80
}
