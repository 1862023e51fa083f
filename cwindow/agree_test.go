//go:build cgo

package cwindow_test

import (
	"bytes"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/transom/transom/cwindow"
	"github.com/transom/transom/cwindow/internal/creader"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/page"
)

// goCell is creader's Cell, by the Go reader.
func goCell(t require.TestingT, reader *page.Reader, row, col int) (creader.Cell, errcode.Code) {
	var r page.Row
	if err := reader.Seek(row, &r); err != nil {
		return creader.Cell{}, errcode.Of(err)
	}
	v, err := r.Value(col)
	if b, ok := r.Bytes(col); ok {
		require.True(t, err == nil && v.Type >= page.Text && bytes.Equal(b, v.Bytes), "the fast path differs")
	}
	if err != nil {
		return creader.Cell{}, errcode.Of(err)
	}
	i, intErr := v.Int64()
	f, floatErr := v.Float64()
	text, textErr := v.AppendText(nil)
	return creader.Cell{
		Value: v, Int64: i, Float64: math.Float64bits(f), Text: string(text),
		Codes: [3]errcode.Code{errcode.Of(intErr), errcode.Of(floatErr), errcode.Of(textErr)},
	}, 0
}

// agree checks that Go and C make the same of a page, errors included.
func agree(t require.TestingT, p page.Page) {
	var reader page.Reader
	c, code := creader.Adopt(p)
	defer c.Release()
	require.Equal(t, errcode.Of(reader.Reset(p)), code)
	if code != 0 {
		return
	}
	for row := range min(p.Rows, 300) + 1 {
		for col := range min(p.Cols, 8) {
			want, wantCode := goCell(t, &reader, row, col)
			got, code := c.Cell(row, col)
			require.True(t, code == wantCode && reflect.DeepEqual(want, got),
				"row %d, column %d: Go gave %+v, %d and C gave %+v, %d", row, col, want, wantCode, got, code)
		}
	}
}

func FuzzReadersAgree(f *testing.F) {
	for _, v := range vectors(f) {
		if v.Size <= 8192 {
			w, _ := v.play(f)
			f.Add(w.Image(), uint8(layouts[v.Layout]), int32(w.NumRows()), int32(w.NumColumns()))
		}
	}
	f.Add(make([]byte, 500), uint8(1), int32(1<<30), int32(1<<30))
	f.Add(bytes.Repeat([]byte{3, 0, 0, 0}, 300), uint8(1), int32(3), int32(3))
	f.Add(bytes.Repeat([]byte{0xa4, 1, 0, 0}, 700), uint8(0), int32(101), int32(1))
	f.Fuzz(func(t *testing.T, mem []byte, layout uint8, rows, cols int32) {
		agree(t, page.Page{Mem: mem, Layout: page.Layout(layout), Rows: int(rows), Cols: int(cols)})
	})
}

func agreeOn(t require.TestingT, values ...page.Value) {
	var d page.Draft
	var w page.Writer
	d.Reset(len(values))
	for i, v := range values {
		d.Set(i, v)
	}
	mem := make([]byte, d.Size())
	w.Reset(mem, len(values))
	require.True(t, w.Append(&d))
	agree(t, page.Page{Mem: mem, Layout: page.Stacked, Rows: 1, Cols: len(values)})
}

func FuzzConversionsAgree(f *testing.F) {
	for i, text := range []string{
		"", "-", "-.", "-0", "+.5e-3x", "1e", "1.e2", "1.2.3", "\v\r 7", "0x10", "1_0", "nan", "1e99999999999999999999",
		"9223372036854775808", "-9223372036854775808", "9007199254740993." + strings.Repeat("0", 900) + "1",
	} {
		f.Add(text, math.Float64bits(math.Pow(10, float64(2*i-8))*1.5))
	}
	f.Add("0.000", uint64(0xfff8<<48))
	f.Fuzz(func(t *testing.T, text string, bits uint64) {
		agreeOn(t, page.Value{Type: page.Text, Bytes: []byte(text)},
			page.Value{Type: page.Float, Bits: bits}, page.Value{Type: page.Integer, Bits: bits})
	})
}

// The shortest digits are hardest to find where the spacing of floats changes.
func TestConversions_AgreeAtEveryPowerOfTwo(t *testing.T) {
	for exponent := range uint64(4096) {
		agreeOn(t, page.Value{Type: page.Float, Bits: exponent << 52}, page.Value{Type: page.Float, Bits: exponent<<52 - 1})
	}
}

func TestWriters_Agree(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size, cols := rapid.IntRange(0, 600).Draw(t, "size"), rapid.IntRange(1, 4).Draw(t, "columns")
		c := must(cwindow.New("c", size, cwindow.Stacked))
		defer c.Close()
		require.NoError(t, c.SetNumColumns(cols))
		var d page.Draft
		var w page.Writer
		mem := bytes.Repeat([]byte{0xff}, size)
		w.Reset(mem, cols)
		for row, fits := 0, true; fits; row++ {
			head, tail := w.Used()
			require.Equal(t, string(c.Image()), string(slices.Concat(mem[:head], mem[size-tail:])))
			d.Reset(cols)
			fits = c.AllocRow() == nil
			for col := range cols {
				d.Set(col, page.Value{
					Type:  page.Type(rapid.IntRange(0, 4).Draw(t, "type")),
					Bits:  rapid.Uint64Max(1<<62).Draw(t, "bits"),
					Bytes: rapid.SliceOfN(rapid.Byte(), 0, 9).Draw(t, "bytes"),
				})
				fits = fits && put(c, row, col, d.Value(col).Any()) == nil
			}
			require.Equal(t, fits, w.Append(&d))
		}
	})
}

func TestErrorCodes_Agree(t *testing.T) {
	code := errcode.Code(0)
	for ; !strings.HasPrefix(code.Error(), "error code"); code++ {
		assert.Equal(t, code.Error(), creader.CodeText(code))
	}
	assert.Equal(t, "unknown error", creader.CodeText(code))
}
