package page_test

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"math"
	"os/exec"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/page"
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

// example holds the rows (7, "hi") and (1.5, AA 55), as in docs/windows.md.
func example(layout page.Layout) page.Page {
	mem := unhex("68690000 aa550000" +
		"04000000 04000000 02000000 00000000  02000000 000000000000f83f 00000000" +
		"03000000 00000000 03000000 00000000  01000000 0700000000000000 00000000")
	if layout == page.Chunked {
		mem = unhex("da010000 10000000 02000000 02000000 a4010000 c0010000" + strings.Repeat("00", 396) +
			"01000000 0700000000000000 03000000 bc010000 03000000 68690000" +
			"02000000 000000000000f83f 04000000 d8010000 02000000 aa55")
	}
	return page.Page{Mem: mem, Layout: layout, Rows: 2, Cols: 2}
}

func seek(t testing.TB, p page.Page, row int) *page.Row {
	t.Helper()
	var reader page.Reader
	var r page.Row
	require.NoError(t, reader.Reset(p))
	require.NoError(t, reader.Seek(row, &r))
	return &r
}

func is[V any](v V, ok bool) any {
	if !ok {
		return nil
	}
	return v
}

func TestRow_FastPathsTakeOnlyTheirOwnClass(t *testing.T) {
	for _, layout := range []page.Layout{page.Chunked, page.Stacked} {
		var got [][3]any
		for row := range 2 {
			r := seek(t, example(layout), row)
			for col := -1; col <= 2; col++ {
				got = append(got, [3]any{is(r.Int64(col)), is(r.Float64(col)), is(r.Bytes(col))})
			}
			b, _ := r.Bytes(1)
			assert.Equal(t, len(b), cap(b), "append must not write into the window")
		}
		assert.Equal(t, [][3]any{
			{}, {int64(7), nil, nil}, {nil, nil, []byte("hi")}, {},
			{}, {nil, 1.5, nil}, {nil, nil, []byte{0xaa, 0x55}}, {},
		}, got)
	}
}

func TestReader_NamesABadRowOrColumn(t *testing.T) {
	var reader page.Reader
	var r page.Row
	require.ErrorIs(t, reader.Seek(0, &r), errcode.Range)
	require.NoError(t, reader.Reset(example(page.Stacked)))
	require.NoError(t, reader.Seek(1, &r))
	_, err := r.Value(2)
	require.ErrorIs(t, err, errcode.Range)
	assert.ErrorContains(t, err, "column 2")
	assert.ErrorContains(t, reader.Seek(2, &r), "row 2")
	assert.Nil(t, is(r.Float64(0)), "a failed seek leaves no row")
}

func TestReader_RefusesImpossibleShapes(t *testing.T) {
	mem := make([]byte, 1024)
	for name, p := range map[string]page.Page{
		"layout":           {Mem: mem, Layout: 2},
		"negative rows":    {Mem: mem, Layout: page.Stacked, Rows: -1},
		"negative columns": {Mem: mem, Layout: page.Stacked, Cols: -1},
		"one slot too few": {Mem: mem, Layout: page.Stacked, Rows: 13, Cols: 5},
		"wrapping product": {Mem: mem, Layout: page.Stacked, Rows: 1 << 30, Cols: 1 << 30},
		"no header":        {Mem: mem[:419], Rows: 1},
		"too many chunks":  {Mem: mem, Rows: 201},
		"missing link":     {Mem: mem, Rows: 101},
	} {
		var reader page.Reader
		assert.ErrorIs(t, reader.Reset(p), errcode.Protocol, name)
		assert.ErrorIs(t, reader.Seek(0, new(page.Row)), errcode.Range, name)
	}
}

func TestRow_RefusesBadRecords(t *testing.T) {
	for name, record := range map[string]string{
		"type":            "05000000 00000000 00000000",
		"negative type":   "ffffffff 00000000 01000000",
		"one byte over":   "04000000 01000000 10000000",
		"terminator over": "03000000 01000000 10000000",
		"empty, outside":  "04000000 11000000 00000000",
		"wrapping sum":    "04000000 ffffffff 02000000",
	} {
		r := seek(t, page.Page{Mem: unhex(record + "00000000"), Layout: page.Stacked, Rows: 1, Cols: 1}, 0)
		assert.Nil(t, is(r.Bytes(0)), name)
		_, err := r.Value(0)
		assert.ErrorIs(t, err, errcode.Protocol, name)
	}
}

func TestReader_ChecksARowEachTime(t *testing.T) {
	p := example(page.Chunked)
	var reader page.Reader
	require.NoError(t, reader.Reset(p))
	for _, dir := range []uint32{0, uint32(len(p.Mem)) - 23, math.MaxUint32} {
		binary.LittleEndian.PutUint32(p.Mem[16:], dir)
		assert.ErrorIs(t, reader.Seek(0, new(page.Row)), errcode.Protocol)
	}
}

func writeExample(w *page.Writer, d *page.Draft, mem []byte) (fits [2]bool) {
	w.Reset(mem, 2)
	d.Reset(2)
	d.SetText(1, "replaced")
	d.SetText(1, "hi")
	d.Set(0, page.Value{Type: page.Integer, Bits: 7})
	fits[0] = w.Append(d)
	d.Reset(2)
	d.Set(0, float(1.5))
	d.Set(1, page.Value{Type: page.Blob, Bytes: []byte{0xaa, 0x55}})
	fits[1] = w.Append(d)
	return fits
}

func TestWriter_LeavesNoOldBytes(t *testing.T) {
	var w page.Writer
	var d page.Draft
	mem := bytes.Repeat([]byte{0xff}, 72)
	assert.Equal(t, [2]bool{true, true}, writeExample(&w, &d, mem))
	assert.Equal(t, example(page.Stacked).Mem, mem)
	assert.Equal(t, 36, d.Size())

	assert.Equal(t, [2]bool{true, false}, writeExample(&w, &d, mem[:71]))
	head, tail := w.Used()
	assert.Equal(t, []int{1, 4, 32}, []int{w.Rows(), head, tail})
}

func TestDraft_KeepsTheFirstError(t *testing.T) {
	var d page.Draft
	d.Reset(1)
	d.SetText(1, "x")
	d.Set(-1, page.Value{})
	require.ErrorIs(t, d.Err(), errcode.Range)
	assert.ErrorContains(t, d.Err(), "column 1")
	d.Reset(1)
	b := []byte("abc")
	d.Set(0, page.Value{Type: page.Blob, Bytes: b})
	b[0] = 'x'
	assert.Equal(t, []byte("abc"), d.Value(0).Any())
	assert.NoError(t, d.Err())
}

func TestReuseAllocatesNothing(t *testing.T) {
	var w page.Writer
	var d page.Draft
	var reader page.Reader
	var r page.Row
	p, mem := example(page.Chunked), make([]byte, 72)
	assert.Zero(t, testing.AllocsPerRun(20, func() {
		writeExample(&w, &d, mem)
		_, _ = reader.Reset(p), reader.Seek(1, &r)
		_, _ = r.Value(1)
	}))
}

func TestRow_FastPathsInline(t *testing.T) {
	if runtime.GOARCH != "amd64" && runtime.GOARCH != "arm64" {
		t.Skip("unaligned loads cost more on this processor")
	}
	out, err := exec.Command("go", "build", "-gcflags=-m", ".").CombinedOutput()
	require.NoError(t, err, "%s", out)
	for _, method := range []string{"Int64", "Float64", "Bytes"} {
		assert.Contains(t, string(out), "can inline (*Row)."+method)
	}
}

func BenchmarkRow_TwoCells(b *testing.B) {
	r, sum := seek(b, example(page.Chunked), 0), 0
	for range b.N {
		n, _ := r.Int64(0)
		s, _ := r.Bytes(1)
		sum += int(n) + len(s)
	}
	require.Equal(b, 9*b.N, sum)
}
