package output

import (
	"math"
	"strconv"
	"strings"

	"github.com/transom/transom/gocore/cursor"
)

// android prints rows as Android's content command does, for scripts that
// read that. It loses blobs, the precision of reals, and where text ends.
type android struct {
	out     *sink
	columns []string
	escape  bool
}

func (p *android) row(c *cursor.Cursor, n int) {
	out := p.out
	out.put("Row: ")
	out.buf = strconv.AppendInt(out.buf, int64(n), 10)
	out.put(" ")
	for col, name := range p.columns {
		if col > 0 {
			out.put(", ")
		}
		p.text([]byte(name))
		out.put("=")
		switch c.Type(col) {
		case cursor.Integer:
			out.buf = strconv.AppendInt(out.buf, c.Int64(col), 10)
		case cursor.Float:
			out.put(javaReal(float64(float32(c.Float64(col))), 32))
		case cursor.Text:
			p.text(c.View(col))
		case cursor.Blob:
			out.put("BLOB")
		default:
			out.put("NULL")
		}
	}
	out.put("\n")
}

func (p *android) end(n int, whole bool) {
	if n == 0 && whole {
		p.out.put("No result found.\n")
	}
}

func (p *android) text(text []byte) {
	if p.escape {
		p.out.encodeText(text, appendEscaped)
	} else {
		p.out.encode(text, appendPlain)
	}
}

// javaReal writes a number of 32 or 64 bits as Java does: 1.0, 1.0E10.
func javaReal(f float64, bits int) string {
	size := math.Abs(f)
	switch {
	case math.IsNaN(f):
		return "NaN"
	case math.IsInf(f, 1):
		return "Infinity"
	case math.IsInf(f, -1):
		return "-Infinity"
	case size == 0 || size >= 1e-3 && size < 1e7:
		return withPoint(strconv.FormatFloat(f, 'f', -1, bits))
	}
	digits, exponent, _ := strings.Cut(strconv.FormatFloat(f, 'e', -1, bits), "e")
	power, _ := strconv.Atoi(exponent) // FormatFloat wrote it
	return withPoint(digits) + "E" + strconv.Itoa(power)
}

func withPoint(digits string) string {
	if strings.Contains(digits, ".") {
		return digits
	}
	return digits + ".0"
}
