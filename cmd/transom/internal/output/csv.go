package output

import (
	"bytes"
	"encoding/hex"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/transom/transom/gocore/cursor"
)

// csvRows prints a header and a record a row. NULL is an empty field and
// empty text is "", as PostgreSQL has it.
type csvRows struct {
	out     *sink
	columns int
	defuse  bool // keep a spreadsheet from running text
	escape  bool // show control characters as escapes
	scratch []byte
}

func newCSV(out *sink, columns []string, defuse, escape bool) *csvRows {
	p := &csvRows{out: out, columns: len(columns), defuse: defuse, escape: escape}
	for col, name := range columns {
		if col > 0 {
			out.put(",")
		}
		p.text([]byte(name))
	}
	out.put("\n")
	return p
}

func (p *csvRows) row(c *cursor.Cursor, _ int) {
	out := p.out
	for col := range p.columns {
		if col > 0 {
			out.put(",")
		}
		switch c.Type(col) {
		case cursor.Integer:
			out.buf = strconv.AppendInt(out.buf, c.Int64(col), 10)
		case cursor.Float:
			out.buf = appendReal(out.buf, c.Float64(col))
		case cursor.Text:
			p.text(c.View(col))
		case cursor.Blob:
			out.put(`\x`)
			out.encode(c.View(col), hex.AppendEncode)
		default:
			if p.columns == 1 {
				out.put(`""`) // readers skip an empty line, and would lose the row
			}
		}
	}
	out.put("\n")
}

func (*csvRows) end(int, bool) {}

func (p *csvRows) text(text []byte) {
	formula := p.defuse && isFormula(text)
	quote := formula || needsQuotes(text)
	if quote {
		p.out.put(`"`)
	}
	if formula {
		p.out.put("'")
	}
	p.out.encodeText(text, p.appendText)
	if quote {
		p.out.put(`"`)
	}
}

func (p *csvRows) appendText(dst, text []byte) []byte {
	if p.escape {
		p.scratch = appendEscaped(p.scratch[:0], text)
		text = p.scratch
	}
	for {
		before, after, found := bytes.Cut(text, []byte(`"`))
		if dst = append(dst, before...); !found {
			return dst
		}
		dst, text = append(dst, `""`...), after
	}
}

// needsQuotes also covers semicolons and tabs, at which spreadsheets in some
// countries would start another cell.
func needsQuotes(text []byte) bool {
	return len(text) == 0 || text[0] == ' ' || text[len(text)-1] == ' ' || bytes.ContainsAny(text, "\",;\t\r\n")
}

// isFormula reports whether some spreadsheet would run text. They skip blanks
// before the sign, and East Asian ones take its full-width forms.
func isFormula(text []byte) bool {
	if len(text) > 0 && (text[0] == '\t' || text[0] == '\r') {
		return true
	}
	first, _ := utf8.DecodeRune(bytes.TrimLeftFunc(text, func(r rune) bool {
		return unicode.IsSpace(r) || unicode.IsControl(r) || r == '\uFEFF'
	}))
	return strings.ContainsRune("=+-@＝＋－＠", first)
}
