package cwindow_test

import (
	"io"
	"math"
	"os"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/cwindow"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/shm"
	"github.com/transom/transom/internal/testenv"
)

func newRegion(t *testing.T, size int) (*cwindow.Region, *os.File) {
	testenv.NoLeaks(t)
	r := must(cwindow.NewRegion("scratch", size))
	f := must(r.Export())
	t.Cleanup(func() {
		r.Close()
		f.Close()
	})
	return r, f
}

func TestRegion_Bounds(t *testing.T) {
	r, _ := newRegion(t, 8)
	assert.Equal(t, 3, must(r.WriteAt([]byte("end"), 5)))
	for _, off := range []int64{-1, 6, math.MaxInt64} {
		_, err := r.WriteAt([]byte("END"), off)
		assert.ErrorIs(t, err, errcode.Range, off)
	}
	b := make([]byte, 6)
	n, err := r.ReadAt(b, 4)
	assert.ErrorIs(t, err, io.EOF)
	assert.Equal(t, "\x00end", string(b[:n]))

	clone := r.Clone()
	defer clone.Close()
	r.Close()
	_, err = r.ReadAt(b, 0)
	assert.ErrorIs(t, err, errcode.Closed)
	assert.Equal(t, 8, clone.Size())
	_, err = cwindow.NewRegion("negative", -1)
	assert.ErrorIs(t, err, errcode.Invalid)
}

func TestRegion_InAnotherProcess(t *testing.T) {
	r, f := newRegion(t, 4)
	must(r.WriteAt([]byte("ping"), 0))
	cmd := testenv.Command(t, "region")
	cmd.ExtraFiles = []*os.File{f}
	peer := testenv.Start(t, cmd)
	assert.Equal(t, "scratch ping", peer.Line())
	assert.Equal(t, "<nil>", peer.Line())
	assert.Equal(t, "pong", string(must(r.View())))

	require.NoError(t, r.MakeReadOnly())
	require.NoError(t, r.MakeReadOnly())
	peer.Send("")
	assert.Contains(t, peer.Line(), "read-only")
	_, err := r.WriteAt([]byte("x"), 0)
	assert.ErrorIs(t, err, errcode.ReadOnly)
	assert.ErrorIs(t, r.Unpin(), errcode.ReadOnly)
	assert.Equal(t, "pong", string(must(r.View())))
}

func TestRegion_UnpinGivesMemoryBack(t *testing.T) {
	const size = 100_000
	r, f := newRegion(t, size)
	blocks := func() int64 { return must(f.Stat()).Sys().(*syscall.Stat_t).Blocks }
	must(r.WriteAt(append(make([]byte, size-1), 1), 0))
	require.Positive(t, blocks())
	assert.False(t, must(r.Pin()))

	require.NoError(t, r.Unpin())
	assert.Zero(t, blocks())
	_, err := r.ReadAt(make([]byte, 1), 0)
	assert.ErrorIs(t, err, errcode.Expired)
	assert.True(t, must(r.Pin()))
	assert.Equal(t, make([]byte, size), must(r.View()))
}

func TestAdoptRegion_RefusesUnsealedMemory(t *testing.T) {
	testenv.NoLeaks(t)
	f := must(shm.NewFile("unsealed"))
	defer f.Close()
	_, err := cwindow.AdoptRegion(f)
	assert.ErrorIs(t, err, errcode.Protocol)
	_, err = cwindow.AdoptRegion(nil)
	assert.ErrorIs(t, err, errcode.Closed)
}
