package page_test

import (
	"math"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/page"
)

func float(f float64) page.Value { return page.Value{Type: page.Float, Bits: math.Float64bits(f)} }
func text(s string) page.Value   { return page.Value{Type: page.Text, Bytes: []byte(s)} }

func TestValue_Conversions(t *testing.T) {
	nines := strings.Repeat("9", 20)
	for _, c := range []struct {
		v page.Value
		i int64
		f float64
		s string
	}{
		{page.Value{}, 0, 0, ""},
		{page.Value{Type: page.Integer, Bits: 733295205887}, 733295205887, 733295205887, "733295205887"},
		{float(1), 1, 1, "1.0"},
		{float(-1.9), -1, -1.9, "-1.9"},
		{float(math.Copysign(0, -1)), 0, 0, "-0.0"},
		{float(3.14159265), 3, 3.14159265, "3.14159265"},
		{float(1e-4), 0, 1e-4, "0.0001"},
		{float(1e-5), 0, 1e-5, "1e-05"},
		{float(1e100), math.MaxInt64, 1e100, "1e+100"},
		{float(math.Inf(-1)), math.MinInt64, math.Inf(-1), "-9e999"},
		{text(""), 0, 0, ""},
		{text("010"), 10, 10, "010"},
		{text("0x1F"), 0, 0, "0x1F"},
		{text(" -12abc"), -12, -12, " -12abc"},
		{text("1.9"), 1, 1.9, "1.9"},
		{text("1e3"), 1, 1000, "1e3"},
		{text(".5e+"), 0, 0.5, ".5e+"},
		{text("1\x002"), 1, 1, "1\x002"},
		{text("inf"), 0, 0, "inf"},
		{text("9e999"), 9, math.Inf(1), "9e999"},
		{text(nines), math.MaxInt64, 1e20, nines},
		{text("-" + nines), math.MinInt64, -1e20, "-" + nines},
	} {
		i, err := c.v.Int64()
		require.NoError(t, err)
		f, err := c.v.Float64()
		require.NoError(t, err)
		s, err := c.v.AppendText([]byte("="))
		require.NoError(t, err)
		assert.Equal(t, []any{c.i, c.f, "=" + c.s}, []any{i, f, string(s)})
	}
}

func TestValue_BlobIsNeitherNumberNorText(t *testing.T) {
	v := page.Value{Type: page.Blob}
	_, err := v.Int64()
	assert.ErrorIs(t, err, errcode.Type)
	_, err = v.Float64()
	assert.ErrorIs(t, err, errcode.Type)
	_, err = v.AppendText(nil)
	assert.ErrorIs(t, err, errcode.Type)
	assert.Equal(t, []byte{}, v.Any())
}
