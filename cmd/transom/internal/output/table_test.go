package output

import (
	"strings"
	"testing"

	"github.com/mattn/go-runewidth"
	"github.com/stretchr/testify/assert"
)

func TestTable_AlignsWideCharacters(t *testing.T) {
	src := result("名前|n", []any{"日本語", 1}, []any{"e\u0301", 2}, []any{"👩‍👩‍👧", 3})
	assert.Equal(t, "名前    n\n------  -\n日本語  1\ne\u0301       2\n👩‍👩‍👧      3\n(3 rows)\n", printed(t, src, Style{Terminal: true, Width: 80}))
}

func TestTable_CutsTextButNoNumber(t *testing.T) {
	src := result("milliseconds|name|photo", []any{1234567890, strings.Repeat("long ", 10_000), make([]byte, 100)})
	assert.Equal(t, `milliseco…  name                photo
----------  ------------------  -----------
1234567890  long long long lo…  <100 bytes>
(1 row, cut to fit; --wide shows all)
`, printed(t, src, Style{Format: Table, Width: 43}))
}

func TestTable_FitsAnyTerminal(t *testing.T) {
	for width := 20; width < 120; width++ {
		src := result("id|a rather long name|日本語の名前|x", []any{123456789, strings.Repeat("語", 40), "\x00\x01 some text", 0.125})
		got := printed(t, src, Style{Format: Table, Width: width})
		assert.Contains(t, got, "123456789")
		for line := range strings.Lines(got) {
			assert.LessOrEqual(t, runewidth.StringWidth(strings.TrimSuffix(line, "\n")), width, got)
		}
	}
}

func TestTable_TooManyColumnsGoOneBelowAnother(t *testing.T) {
	src := result("id|title|body", []any{1000, "Milk, whole", "two litres"})
	assert.Equal(t, "-- row 1 -----------\nid     1000\ntitle  Milk, whole\nbody   two litres\n(1 row)\n", printed(t, src, Style{Format: Table, Width: 20}))
	assert.Equal(t, "(0 rows)\n", printed(t, result("first|second|third|fourth"), Style{Format: Table, Width: 20}))
}

func TestTable_WiderRowsLaterGetANewHeader(t *testing.T) {
	src := result("n|s")
	for n := range 2*batchRows + 1 {
		src.rows = append(src.rows, []any{n / (2 * batchRows) * 1000, "x"})
	}
	src.count = len(src.rows)
	want := "n  s\n-  -\n" + strings.Repeat("0  x\n", 2*batchRows) + "\n   n  s\n----  -\n1000  x\n(2001 rows)\n"
	assert.Equal(t, want, printed(t, src, Style{Format: Table}))
}

func TestTable_WithNoWidthCutsNothing(t *testing.T) {
	long := strings.Repeat("x", 100_000)
	got := printed(t, result("a|b", []any{long, 1}, []any{"y", 2}), Style{Format: Table})
	assert.Contains(t, got, long+"  1\n")
	assert.Less(t, len(got), len(long)+4*widestPadded, "other rows are not padded to the long one")
}
