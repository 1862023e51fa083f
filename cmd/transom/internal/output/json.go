package output

import (
	"encoding/base64"
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/transom/transom/gocore/cursor"
)

// jsonRows prints an object a line, with or without an array around them.
type jsonRows struct {
	out   *sink
	keys  []string // each with its quotes, its colon and any comma before it
	array bool
}

func newJSON(out *sink, columns []string, array bool) *jsonRows {
	p := &jsonRows{out: out, array: array}
	for i, name := range distinct(columns) {
		key := `"` + string(appendJSONText(nil, []byte(name))) + `":`
		if i > 0 {
			key = "," + key
		}
		p.keys = append(p.keys, key)
	}
	return p
}

// distinct renames repeated columns as SQLite does in a subquery (id, id:1),
// since a reader of JSON would keep only one of them.
func distinct(columns []string) []string {
	names := make([]string, len(columns))
	taken := map[string]bool{}
	for i, name := range columns {
		names[i] = strings.ToValidUTF8(name, "\uFFFD")
		taken[names[i]] = true
	}
	repeats := map[string]int{}
	for i, name := range names {
		n, seen := repeats[name]
		for seen && taken[names[i]] {
			n++
			names[i] = name + ":" + strconv.Itoa(n)
		}
		repeats[name], taken[names[i]] = n, true
	}
	return names
}

func (p *jsonRows) row(c *cursor.Cursor, n int) {
	out := p.out
	switch {
	case !p.array:
		out.put("{")
	case n == 0:
		out.put("[\n{")
	default:
		out.put(",\n{")
	}
	for col, key := range p.keys {
		out.put(key)
		switch c.Type(col) {
		case cursor.Integer:
			out.buf = strconv.AppendInt(out.buf, c.Int64(col), 10)
		case cursor.Float:
			out.jsonReal(c.Float64(col))
		case cursor.Text:
			out.jsonText(c.View(col))
		case cursor.Blob:
			out.jsonBytes("$blob", c.View(col))
		default:
			out.put("null")
		}
	}
	out.put("}")
	if !p.array {
		out.put("\n")
	}
}

func (p *jsonRows) end(n int, whole bool) {
	switch {
	case !p.array:
	case !whole:
		p.out.put(",\n")
	case n == 0:
		p.out.put("[]\n")
	default:
		p.out.put("\n]\n")
	}
}

// jsonReal writes NaN as null, which is also how SQLite stores it.
func (s *sink) jsonReal(f float64) {
	if math.IsNaN(f) {
		s.put("null")
		return
	}
	s.buf = appendReal(s.buf, f)
}

func (s *sink) jsonText(text []byte) {
	if !utf8.Valid(text) {
		s.jsonBytes("$text", text)
		return
	}
	s.put(`"`)
	s.encodeText(text, appendJSONText)
	s.put(`"`)
}

func (s *sink) jsonBytes(tag string, value []byte) {
	s.put(`{"`)
	s.put(tag)
	s.put(`":"`)
	s.encode(value, base64.StdEncoding.AppendEncode)
	s.put(`"}`)
}

// plainJSON marks the bytes that stand for themselves in a string.
var plainJSON = func() (plain [256]bool) {
	for b := ' '; b <= '~'; b++ {
		plain[b] = b != '"' && b != '\\'
	}
	return plain
}()

// appendJSONText escapes UTF-8 for the inside of a string. It escapes more
// than JSON asks, so that the result is safe on a terminal too.
func appendJSONText(dst, text []byte) []byte {
	from := 0
	for i := 0; i < len(text); {
		if plainJSON[text[i]] {
			i++
			continue
		}
		r, size := utf8.DecodeRune(text[i:])
		if short := strings.IndexRune("\"\\\n\r\t", r); short >= 0 {
			dst, from = append(append(dst, text[from:i]...), '\\', `"\nrt`[short]), i+size
		} else if acts(r) {
			dst, from = fmt.Appendf(append(dst, text[from:i]...), `\u%04x`, r), i+size
		}
		i += size
	}
	return append(dst, text[from:]...)
}
