//go:build cgo

package cwindow_test

import (
	"bytes"
	"encoding/json"
	"math/rand/v2"
	"os"
	"os/exec"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/cwindow"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/shm"
	"github.com/transom/transom/internal/testenv"
)

func TestAdopt_IsReadOnly(t *testing.T) {
	eachLayout(t, func(t *testing.T, layout cwindow.Layout) {
		for _, size := range []int{8192, 1 << 20} {
			row := []any{int64(0xCAFE), bytes.Repeat([]byte{42}, size), []byte{}, nil}
			original := newWindow(t, 2<<20, layout, row)
			w := handOver(t, handOver(t, original))
			original.Close()
			assert.Equal(t, [][]any{row}, readAll(t, w))
			assert.NotNil(t, must(w.View(0, 2)), "an empty blob is not NULL")
			assert.Equal(t, []any{"test", 0}, []any{w.Name(), w.FreeSpace()})
			for _, err := range []error{w.Clear(), w.SetNumColumns(4), w.AllocRow(), w.FreeLastRow(), w.PutNull(9, 9)} {
				assert.ErrorIs(t, err, errcode.ReadOnly)
			}
		}
	})
}

func TestExport_EmptyStackedWindowHasNoBytes(t *testing.T) {
	w := handOver(t, newWindow(t, 2<<20, cwindow.Stacked))
	assert.Equal(t, []int{0, 0, 0}, []int{w.NumRows(), w.NumColumns(), w.Size()})
}

func TestAdopt_InAProgramWithoutCgo(t *testing.T) {
	e := must(newWindow(t, 4096, cwindow.Chunked, []any{"shared"}).Export())
	defer e.Close()
	cmd := exec.Command(testenv.Build(t, "./cwindow/testdata/reader", "CGO_ENABLED=0"), string(must(json.Marshal(e))))
	cmd.ExtraFiles = []*os.File{e.File}
	reader := testenv.Start(t, cmd)
	assert.Equal(t, "shared <nil>", reader.Line())
	assert.Contains(t, reader.Line(), "needs cgo")
}

func TestAdopt_RefusesBadWindows(t *testing.T) {
	testenv.NoLeaks(t)
	good := must(newWindow(t, 4096, cwindow.Chunked, []any{"x"}).Export())
	defer good.Close()
	unsealed := must(shm.NewFile("unsealed"))
	defer unsealed.Close()
	require.NoError(t, unsealed.Truncate(4096))
	for cause, spoil := range map[string]func(*cwindow.Exported){
		"not sealed":      func(e *cwindow.Exported) { e.File = unsealed },
		"not the 4097":    func(e *cwindow.Exported) { e.Size++ },
		"not the -1":      func(e *cwindow.Exported) { e.Size = -1 },
		"has 0 bytes":     func(e *cwindow.Exported) { e.File = nil },
		"cannot hold":     func(e *cwindow.Exported) { e.Columns = 400 },
		"chunk 1 lies":    func(e *cwindow.Exported) { e.Rows = 101 },
		"layout 7":        func(e *cwindow.Exported) { e.Layout = 7 },
		"start at row -1": func(e *cwindow.Exported) { e.Start = -1 },
	} {
		e := good
		spoil(&e)
		_, err := cwindow.Adopt(e)
		assert.ErrorIs(t, err, errcode.Protocol, cause)
		assert.ErrorContains(t, err, cause)
	}
}

func TestAdopt_WindowRewrittenWhileRead(t *testing.T) {
	eachLayout(t, func(t *testing.T, layout cwindow.Layout) {
		row := []any{"some text", []byte("a blob")}
		image := newWindow(t, 4096, layout, row, row).Image()
		region := must(cwindow.NewRegion("rewritten", len(image)))
		defer region.Close()
		must(region.WriteAt(image, 0))
		e := cwindow.Exported{Layout: layout, Rows: 2, Columns: 2, Size: len(image), File: must(region.Export())}
		defer e.Close()
		w := must(cwindow.Adopt(e))
		defer w.Close()

		var stop atomic.Bool
		var writer sync.WaitGroup
		defer writer.Wait()
		defer stop.Store(true)
		writer.Go(func() {
			for random := rand.New(rand.NewPCG(1, 2)); !stop.Load(); {
				spoiled := bytes.Clone(image)
				for range len(image) / 16 {
					spoiled[random.IntN(len(image))] = byte(random.Uint32())
				}
				must(region.WriteAt(spoiled, 0))
			}
		})
		for good, bad := 0, 0; good < 2000 || bad < 2000; {
			b, err := w.View((good+bad)/2%2, (good+bad)%2)
			if err != nil {
				bad++
				require.Equal(t, errcode.Protocol, errcode.Of(err))
			} else {
				good++
				require.LessOrEqual(t, len(bytes.Clone(b)), len(image))
			}
		}
	})
}
