//go:build cgo

package cwindow_test

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/cwindow"
	"github.com/transom/transom/errcode"
)

// A vector is a case of testdata/windows.jsonl.gz, which testdata/README.md describes.
type vector struct {
	Name, Layout string
	Size, Rows   int
	Ops          []string
	Length       int    `json:"image_len"`
	Sum          string `json:"image_sha256"`
}

func vectors(t testing.TB) []vector {
	f, err := os.Open("testdata/windows.jsonl.gz")
	require.NoError(t, err)
	defer f.Close()
	text, err := gzip.NewReader(f)
	require.NoError(t, err)
	var all []vector
	for lines := json.NewDecoder(text); lines.More(); {
		var v vector
		require.NoError(t, lines.Decode(&v))
		all = append(all, v)
	}
	require.Len(t, all, 40)
	return all
}

// play runs the operations. It returns the window, and the rows that it should hold.
func (v vector) play(t testing.TB) (*cwindow.Window, [][]any) {
	w := newWindow(t, v.Size, layouts[v.Layout])
	outcomes := map[string]error{"": nil, "full": cwindow.ErrFull, "range": errcode.Range, "invalid": errcode.Invalid}
	var rows [][]any
	for _, op := range v.Ops {
		command, outcome, _ := strings.Cut(op, " !")
		require.ErrorIs(t, apply(w, &rows, strings.Fields(command)), outcomes[outcome], op)
	}
	return w, rows
}

func apply(w *cwindow.Window, rows *[][]any, op []string) (err error) {
	n := func(i int) int { v, _ := strconv.Atoi(op[i]); return v }
	var value any
	switch op[0] {
	case "columns":
		return w.SetNumColumns(n(1))
	case "row":
		if err = w.AllocRow(); err == nil {
			*rows = append(*rows, make([]any, w.NumColumns()))
		}
		return err
	case "free":
		*rows = (*rows)[:len(*rows)-1]
		return w.FreeLastRow()
	case "int":
		value, _ = strconv.ParseInt(op[3], 10, 64)
	case "float":
		value, _ = strconv.ParseFloat(op[3], 64)
	case "text":
		value = string(pattern(n(3), n(4), 'a', 26))
	case "blob":
		value = pattern(n(3), n(4), 0, 256)
	}
	if err = put(w, n(1), n(2), value); err == nil {
		(*rows)[n(1)][n(2)] = value
	}
	return err
}

func pattern(n, seed, first, period int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(first + (seed+i)%period)
	}
	return b
}

func TestVectors(t *testing.T) {
	for _, v := range vectors(t) {
		t.Run(v.Name, func(t *testing.T) {
			w, rows := v.play(t)
			image := w.Image()
			sum := sha256.Sum256(image)
			assert.Equal(t, []any{v.Rows, v.Length, v.Sum}, []any{w.NumRows(), len(image), hex.EncodeToString(sum[:])})
			assert.Equal(t, rows, readAll(t, w))
			assert.Equal(t, rows, readAll(t, handOver(t, w)))
		})
	}
}

func TestClear_LeavesNothingBehind(t *testing.T) {
	for _, v := range vectors(t) {
		w, _ := v.play(t)
		require.NoError(t, w.Clear())
		empty := newWindow(t, v.Size, layouts[v.Layout]).Image()
		all := handOver(t, w).Image()
		assert.Equal(t, empty, w.Image(), v.Name)
		assert.Empty(t, bytes.Trim(all[len(empty):], "\x00"), v.Name)
	}
}
