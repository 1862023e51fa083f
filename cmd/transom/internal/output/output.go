// Package output owns the formats in which the command prints rows and
// values. Rows stream: memory does not grow with their number.
package output

import (
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/internal/page"
)

// A Format is a way to print rows. It serves as the value of a flag.
type Format string

// The formats.
const (
	Table   Format = "table"
	CSV     Format = "csv"
	JSON    Format = "json"
	JSONL   Format = "jsonl"
	Android Format = "android"
)

// Formats lists the names of the formats.
func Formats() []string {
	return []string{string(Table), string(CSV), string(JSON), string(JSONL), string(Android)}
}

// Set chooses a format by name.
func (f *Format) Set(name string) error {
	name = strings.ToLower(name)
	if !slices.Contains(Formats(), name) {
		return errcode.Invalid.Errorf("the formats are %s", strings.Join(Formats(), ", "))
	}
	*f = Format(name)
	return nil
}

func (f *Format) String() string { return string(*f) }

// Type names the flag's value in help.
func (*Format) Type() string { return "FORMAT" }

// A Style says how to print.
type Style struct {
	Format   Format // by default a table on a terminal, and JSON Lines elsewhere
	Terminal bool   // control characters must not get through
	Width    int    // what a table has to fit, or 0 to cut nothing
	Raw      bool   // csv and android leave text exactly as it is
}

// A printer writes one result in one format.
type printer interface {
	// row prints the cursor's current row, which is row n.
	row(c *cursor.Cursor, n int)
	// end follows the last of n rows. Unless the result is whole, it must
	// print nothing that marks an end.
	end(n int, whole bool)
}

// Rows prints the rest of c. If c fails, the rows before the failure are
// printed without the format's ending.
func Rows(w io.Writer, c *cursor.Cursor, opts Style) error {
	more := c.Next()
	if err := c.Err(); err != nil {
		return err
	}
	out := &sink{w: w}
	p := newPrinter(out, c.Columns(), opts)
	n := 0
	for ; more; more = c.Next() {
		p.row(c, n)
		n++
		if out.spill(); out.err != nil || c.Err() != nil {
			break
		}
	}
	p.end(n, c.Err() == nil)
	out.flush()
	if err := c.Err(); err != nil {
		return errcode.Of(err).Errorf("the result is cut short after %s: %w", Count(n, "row"), err)
	}
	return out.err
}

func newPrinter(out *sink, columns []string, opts Style) printer {
	escape := opts.Terminal && !opts.Raw
	switch {
	case opts.Format == CSV:
		return newCSV(out, columns, !opts.Raw, escape)
	case opts.Format == Android:
		return &android{out, columns, escape}
	case opts.Format == Table, opts.Format == "" && opts.Terminal:
		return newTable(out, columns, opts.Width)
	default:
		return newJSON(out, columns, opts.Format == JSON)
	}
}

// Count writes a number of things: "1 row", "2 rows".
func Count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}

// appendReal writes the shortest text that reads back as f and as a real
// number. Infinity is spelled as SQLite and JSON readers both take it.
func appendReal(dst []byte, f float64) []byte {
	dst, _ = page.Value{Type: page.Float, Bits: math.Float64bits(f)}.AppendText(dst) // numbers always convert
	return dst
}
