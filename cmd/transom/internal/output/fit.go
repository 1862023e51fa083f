package output

import "github.com/transom/transom/gocore/cursor"

// Cut any shorter than this, values and names say too little.
const leastText, leastName = 8, 6

// columnWidths is what is known of one column of a table so far.
type columnWidths struct {
	name   escapedText
	widest int // of all cells
	number int // of the numbers
	text   bool
}

func (c *columnWidths) measure(width int, class cursor.Type) {
	c.widest = max(c.widest, width)
	switch class {
	case cursor.Integer, cursor.Float:
		c.number = max(c.number, width)
	case cursor.Text, cursor.Blob:
		c.text = true
	}
}

func (c *columnWidths) numeric() bool { return c.number > 0 && !c.text }

// fit shares a line among the columns, or gives nil if they are too many.
// Numbers are whole; what is left goes to values first and then to names.
func fit(columns []columnWidths, line int) []int {
	widths := make([]int, len(columns))
	spare := line - len(gap)*(len(columns)-1)
	for i, c := range columns {
		if line == 0 {
			widths[i] = min(max(c.widest, c.name.width, 1), widestPadded)
			continue
		}
		widths[i] = max(c.number, min(c.widest, leastText), min(c.name.width, leastName), 1)
		if spare -= widths[i]; spare < 0 {
			return nil
		}
	}
	for _, want := range []func(columnWidths) int{
		func(c columnWidths) int {
			if c.name.width == leastName+1 {
				return c.name.width // cutting it saves one place and hides two letters
			}
			return 0
		},
		func(c columnWidths) int { return min(c.widest, 3*leastText) },
		func(c columnWidths) int { return c.name.width },
		func(c columnWidths) int { return c.widest },
	} {
		for grew := line > 0; grew; {
			grew = false
			for i, c := range columns {
				if spare > 0 && widths[i] < want(c) {
					widths[i], spare, grew = widths[i]+1, spare-1, true
				}
			}
		}
	}
	return widths
}
