package output

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/mattn/go-runewidth"

	"github.com/transom/transom/gocore/cursor"
)

const (
	// Rows are measured and printed in batches of at most this size.
	batchRows, batchBytes = 1000, 1 << 20

	// widestPadded bounds a column that nothing cuts, so that one long value
	// does not pad every other row to its length.
	widestPadded = 200

	shownBlob = 16 // a blob of more bytes shows only its size
	gap       = "  "
	ellipsis  = "…"
)

// An escapedText is text that is safe to print, and the terminal columns that it takes.
type escapedText struct {
	text  string
	width int
}

func newCell(text []byte) escapedText {
	if printableASCII(text) == len(text) {
		return escapedText{string(text), len(text)}
	}
	return escapedText{string(text), runewidth.StringWidth(string(text))}
}

// table prints aligned columns. When a later batch needs other widths, it
// gets a new header, so that rows stay aligned and no number is ever cut.
type table struct {
	out     *sink
	width   int // 0 for no bound
	columns []columnWidths
	widths  []int         // as last printed; nil if the columns cannot stand side by side
	cells   []escapedText // the batch, row after row
	size    int           // of the batch's text
	printed int           // rows before the batch
	cut     bool
	scratch []byte
}

func newTable(out *sink, names []string, width int) *table {
	t := &table{out: out, width: width}
	for _, name := range names {
		t.columns = append(t.columns, columnWidths{name: newCell(appendEscaped(nil, []byte(name)))})
	}
	return t
}

func (t *table) row(c *cursor.Cursor, n int) {
	for col := range t.columns {
		class := c.Type(col)
		t.scratch = t.appendCell(t.scratch[:0], c, col, class)
		next := newCell(t.scratch)
		t.columns[col].measure(next.width, class)
		t.cells, t.size = append(t.cells, next), t.size+len(next.text)
	}
	if n+1-t.printed >= batchRows || t.size >= batchBytes {
		t.printBatch(n + 1)
	}
}

func (t *table) appendCell(dst []byte, c *cursor.Cursor, col int, class cursor.Type) []byte {
	switch class {
	case cursor.Integer:
		return strconv.AppendInt(dst, c.Int64(col), 10)
	case cursor.Float:
		return appendReal(dst, c.Float64(col))
	case cursor.Text:
		text := c.View(col)
		// Far more bytes than a line can show, even of joined emoji.
		if most := 64 * t.width; most > 0 && len(text) > most {
			return append(appendEscaped(dst, prefix(text, most)), ellipsis...)
		}
		return appendEscaped(dst, text)
	case cursor.Blob:
		blob := c.View(col)
		if len(blob) > shownBlob {
			return fmt.Appendf(dst, "<%d bytes>", len(blob))
		}
		return fmt.Appendf(dst, "x'%x'", blob)
	default:
		return append(dst, "NULL"...)
	}
}

func (t *table) end(n int, whole bool) {
	if n == 0 || n > t.printed {
		t.printBatch(n)
	}
	if !whole {
		return
	}
	footer := "(" + Count(n, "row") + ")"
	if long := "(" + Count(n, "row") + ", cut to fit; --wide shows all)"; t.cut && len(long) <= t.width {
		footer = long
	}
	t.out.put(footer + "\n")
}

// printBatch prints the rows in hand, which end before row n.
func (t *table) printBatch(n int) {
	widths := fit(t.columns, t.width)
	if widths != nil && (t.printed == 0 || !slices.Equal(widths, t.widths)) {
		t.printHeader(widths)
	}
	t.widths = widths
	for i := range n - t.printed {
		row := t.cells[i*len(t.columns):][:len(t.columns)]
		if widths != nil {
			t.printLine(row, widths)
		} else {
			t.printRecord(row, t.printed+i+1)
		}
		t.out.spill()
	}
	clear(t.cells)
	t.cells, t.size, t.printed = t.cells[:0], 0, n
}

func (t *table) printHeader(widths []int) {
	if t.printed > 0 {
		t.out.put("\n")
	}
	var names, rules []escapedText
	for i, col := range t.columns {
		names = append(names, col.name)
		rules = append(rules, escapedText{strings.Repeat("-", widths[i]), widths[i]})
	}
	t.printLine(names, widths)
	t.printLine(rules, widths)
}

func (t *table) printLine(row []escapedText, widths []int) {
	for i, c := range row {
		if i > 0 {
			t.out.put(gap)
		}
		t.printCell(c, widths[i], t.columns[i].numeric())
	}
	t.endLine()
}

// printRecord prints a row as a line for each column.
func (t *table) printRecord(row []escapedText, number int) {
	names := 0
	for _, col := range t.columns {
		names = max(names, col.name.width)
	}
	names = max(min(names, t.width/3), 1)
	title := fmt.Sprintf("-- row %d ", number)
	t.out.put(title + strings.Repeat("-", max(t.width-len(title), 0)))
	t.endLine()
	for i, c := range row {
		t.printCell(t.columns[i].name, names, false)
		t.out.put(gap)
		t.printCell(c, max(t.width-names-len(gap), t.columns[i].number, 1), false)
		t.endLine()
	}
}

func (t *table) printCell(c escapedText, width int, right bool) {
	if t.width > 0 && c.width > width {
		c, t.cut = newCell([]byte(runewidth.Truncate(c.text, width, ellipsis))), true
	}
	if !right {
		t.out.put(c.text)
	}
	for range width - c.width {
		t.out.put(" ")
	}
	if right {
		t.out.put(c.text)
	}
}

func (t *table) endLine() {
	t.out.buf = append(bytes.TrimRight(t.out.buf, " "), '\n')
}
