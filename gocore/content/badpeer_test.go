package content_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/internal/rundir"
	"github.com/transom/transom/gocore/internal/wire"
	"github.com/transom/transom/internal/testenv"
)

// memfd makes zeroed shared memory with the given seals.
func memfd(t *testing.T, size int64, seals int) *os.File {
	fd, err := unix.MemfdCreate("test", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	require.NoError(t, err)
	f := os.NewFile(uintptr(fd), "memfd")
	t.Cleanup(func() { f.Close() })
	require.NoError(t, f.Truncate(size))
	_, err = unix.FcntlInt(f.Fd(), unix.F_ADD_SEALS, seals)
	require.NoError(t, err)
	return f
}

// unfitWindows are descriptors that must never be mapped as 4096 bytes.
func unfitWindows(t *testing.T) map[string]*os.File {
	plain, err := os.Create(filepath.Join(t.TempDir(), "plain"))
	require.NoError(t, err)
	require.NoError(t, plain.Truncate(4096))
	r, w, err := os.Pipe()
	require.NoError(t, err)
	t.Cleanup(func() { plain.Close(); r.Close(); w.Close() })
	return map[string]*os.File{
		"unsealed": memfd(t, 4096, 0), "short": memfd(t, 100, unix.F_SEAL_SHRINK|unix.F_SEAL_WRITE), "a file": plain, "a pipe": r,
	}
}

// mockProvider answers every call to "s" with the given fields.
func mockProvider(t *testing.T, fields ...any) *content.Resolver {
	dir := testenv.Dir(t)
	socket, err := rundir.Claim(dir, "s")
	require.NoError(t, err)
	server := binderlike.NewServer(binderlike.Options{})
	t.Cleanup(func() { socket.Close(); server.Close() })
	go func() {
		_ = server.Serve(socket.Listener(), func(*binderlike.Conn) (*binderlike.Handle, error) {
			return binderlike.NewHandle(object{wire.Provider, func(_ uint32, _, out *binderlike.Parcel) error {
				return parcelOf(out, fields...).Err()
			}}), nil
		})
	}()
	return newResolver(t, dir)
}

func TestBadProvider_GivesAnErrorAndLeaksNothing(t *testing.T) {
	testenv.NoLeaks(t)
	const one, stacked, chunked = uint32(1), uint32(1), uint32(0)
	nullCell := string(make([]byte, 16))
	textOutside := "\x03\x00\x00\x00\xf0\xff\xff\xff\x20\x00\x00\x00\x00\x00\x00\x00"
	cursorThatSends := func(page ...any) *binderlike.Handle {
		h := binderlike.NewHandle(object{wire.Cursor, func(_ uint32, _, out *binderlike.Parcel) error { return parcelOf(out, page...).Err() }})
		t.Cleanup(func() { h.Close() })
		return h
	}
	sound := memfd(t, 4096, unix.F_SEAL_SHRINK)
	// Each is a cursor's handle and its first page: start, rows, total, layout, place and the rest.
	cases := map[string][]any{
		"nothing":               {},
		"rows missing":          {nil, 0, one, 5, stacked, wire.PageInline, nullCell},
		"end unknown":           {nil, 0, one, -1, stacked, wire.PageInline, nullCell},
		"more rows than total":  {nil, 0, one, 0, stacked, wire.PageInline, nullCell},
		"not from row 0":        {nil, 1, one, 2, stacked, wire.PageInline, nullCell},
		"rows beyond the bytes": {nil, 0, uint32(1<<31 - 1), 1<<31 - 1, stacked, wire.PageInline, nullCell},
		"rows beyond an int32":  {nil, 0, uint32(1 << 31), 1, stacked, wire.PageInline, nullCell},
		"unknown layout":        {nil, 0, one, 1, uint32(9), wire.PageInline, nullCell},
		"unknown place":         {nil, 0, one, 1, stacked, uint32(9)},
		"window never sent":     {nil, 0, one, 1, stacked, wire.PageClientWindow, uint32(16)},
		"text outside the page": {nil, 0, one, 1, stacked, wire.PageInline, textOutside},
		"no descriptor":         {nil, 0, one, 1, stacked, wire.PageProviderWindow, uint32(16), uint32(4096), 1, none},
		"page beyond window":    {nil, 0, one, 1, stacked, wire.PageProviderWindow, uint32(8192), uint32(4096), 1, sound},
		"chunks missing":        {nil, 0, uint32(300), 300, chunked, wire.PageProviderWindow, uint32(100), uint32(4096), 1, sound},
		"same page again":       {cursorThatSends(0, one, -1, stacked, wire.PageInline, nullCell), 0, one, -1, stacked, wire.PageInline, nullCell},
		"empty page too soon":   {cursorThatSends(1, none, 5, stacked, wire.PageInline, ""), 0, one, 5, stacked, wire.PageInline, nullCell},
		"total that shrinks":    {cursorThatSends(1, none, 1, stacked, wire.PageInline, ""), 0, one, 5, stacked, wire.PageInline, nullCell},
	}
	for name, f := range unfitWindows(t) {
		cases["window is "+name] = []any{nil, 0, one, 1, stacked, wire.PageProviderWindow, uint32(4096), uint32(4096), 1, f}
	}
	for name, fields := range cases {
		r := mockProvider(t, append([]any{0, 0, "", one, "column", none}, fields...)...)
		c, err := r.Query(t.Context(), "content://s", content.Query{})
		if err == nil {
			for c.Next() {
				c.Value(0)
			}
			err = c.Err()
			c.Close()
		}
		assert.ErrorIs(t, err, errcode.Protocol, name)
	}

	_, err := mockProvider(t, -1).Insert(t.Context(), itemsURI, nil)
	assert.ErrorIs(t, err, errcode.OutcomeUnknown)
	_, err = mockProvider(t, sound, -5, 0, "", false, nil).OpenFile(t.Context(), itemsURI, content.ModeRead)
	assert.ErrorIs(t, err, errcode.Protocol)
}

func rawRoot(t *testing.T, dir string) *binderlike.Handle {
	conn, err := binderlike.Dial(t.Context(), filepath.Join(dir, rundir.FileName("s")), binderlike.Options{})
	require.NoError(t, err)
	root := conn.Root()
	t.Cleanup(func() { root.Close(); conn.Close() })
	return root
}

func queryWithWindow(uri string, size int64, f *os.File) []any {
	return []any{uri, 0, none, "", none, "", "", "", false, 0, 0, none, false, size, true, f}
}

func TestBadClient_GivesAnErrorAndLeaksNothing(t *testing.T) {
	g := newRig(t, content.Limits{})
	root := rawRoot(t, g.dir)
	refused := func(name string, code uint32, fields ...any) {
		reply, err := root.Call(t.Context(), wire.Provider, code, parcelOf(binderlike.NewParcel(), fields...))
		reply.Close()
		if assert.Error(t, err, name) {
			assert.NotErrorIs(t, err, errcode.Internal, name)
		}
	}
	bulkInsert := func(size int, f *os.File, pageSize, rows uint32) []any {
		return []any{itemsURI, 0, size, f, uint32(1), uint32(1), "text", uint32(1), pageSize, rows}
	}
	for name, f := range unfitWindows(t) {
		refused("window is "+name, wire.Query, queryWithWindow(rowsURI(1, 1, ""), 4096, f)...)
		refused("rows are "+name, wire.BulkInsert, bulkInsert(4096, f, 16, 1)...)
	}
	frozen := memfd(t, 4096, unix.F_SEAL_SHRINK|unix.F_SEAL_WRITE)
	refused("window cannot be written", wire.Query, queryWithWindow(rowsURI(1, 1, ""), 4096, frozen)...)
	refused("window is vast", wire.Query, queryWithWindow(rowsURI(1, 1, ""), 1<<40, memfd(t, 1<<40, unix.F_SEAL_SHRINK))...)
	refused("rows can be rewritten", wire.BulkInsert, bulkInsert(4096, memfd(t, 4096, unix.F_SEAL_SHRINK), 16, 1)...)
	refused("page beyond the rows", wire.BulkInsert, bulkInsert(4096, frozen, 8192, 1)...)
	refused("rows beyond the page", wire.BulkInsert, bulkInsert(4096, frozen, 16, 2)...)
	refused("negative size", wire.BulkInsert, bulkInsert(-1, frozen, 16, 1)...)
	refused("no observer", wire.Observe, itemsURI, 0, true, true, 0, 0, nil)
	refused("another authority", wire.Type, "content://other", 0)
	refused("commit with no transaction", wire.Commit)
	refused("unknown call", 9999)
	for code := wire.Query; code <= wire.Status; code++ {
		refused("empty request", code)
	}
	assert.Empty(t, items(t.Context(), t, g.Resolver))
}

func TestBadClient_RewritingItsWindowHarmsOnlyItself(t *testing.T) {
	g := newRig(t, content.Limits{})
	const size = 64 << 10
	window := memfd(t, size, unix.F_SEAL_SHRINK)
	mem, err := unix.Mmap(int(window.Fd()), 0, size, unix.PROT_WRITE, unix.MAP_SHARED)
	require.NoError(t, err)
	defer func() { assert.NoError(t, unix.Munmap(mem)) }()
	stop, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for junk := byte(0xff); ; junk -= 7 {
			select {
			case <-stop:
				return
			default:
			}
			for i := range mem {
				mem[i] = junk
			}
			_ = unix.Fallocate(int(window.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, 0, size)
		}
	}()
	defer func() { close(stop); <-stopped }()

	root := rawRoot(t, g.dir)
	for range 200 {
		reply, err := root.Call(t.Context(), wire.Provider, wire.Query, parcelOf(binderlike.NewParcel(), queryWithWindow(rowsURI(5000, 30, ""), size, window)...))
		require.NoError(t, err)
		reply.Close()
	}
	assert.Equal(t, 5000, readOn(t, query(t, g.Resolver, rowsURI(5000, 30, ""), content.Query{}), 30))
}
