package access

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/transom/transom/binderlike"
)

// withWindow queries a row too large to travel inline, and gives use the window
// that it comes in. It speaks the protocol itself, as a resolver keeps no descriptor.
func withWindow(ctx context.Context, dir, uri string, use func(*os.File) (any, error)) (any, error) {
	conn, err := binderlike.Dial(ctx, filepath.Join(dir, "shop"), binderlike.Options{})
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	provider := conn.Root()
	defer provider.Close()
	reply, err := provider.Call(ctx, "transom.Provider", 1, plainQuery(uri))
	if err != nil {
		return nil, err
	}
	defer reply.Close()
	fd := windowOf(reply)
	if fd < 0 {
		return nil, fmt.Errorf("the reply has no window: %w", reply.Err())
	}
	window := os.NewFile(uintptr(fd), "window")
	defer window.Close()
	return use(window)
}

func plainQuery(uri string) *binderlike.Parcel {
	p := binderlike.NewParcel()
	p.WriteString(uri)
	p.WriteInt64(0) // origin
	for range 6 {   // projection, selection, arguments, sort order, group by, having
		p.WriteUint32(0)
	}
	p.WriteBool(false) // distinct
	p.WriteInt64(0)    // limit
	p.WriteInt64(0)    // offset
	p.WriteUint32(0)   // extras
	p.WriteBool(false) // count first
	p.WriteInt64(0)    // window size
	p.WriteBool(false) // client window
	return p
}

func windowOf(p *binderlike.Parcel) int {
	_, _, _ = p.ReadInt64(), p.ReadInt64(), p.ReadString() // moment, URI to watch
	for range p.ReadCount(4) {
		p.ReadString()
	}
	p.ReadUint32()                                                             // extras
	defer p.ReadHandle().Close()                                               // cursor
	_, _, _, _ = p.ReadInt64(), p.ReadUint32(), p.ReadInt64(), p.ReadUint32()  // start, rows, total, layout
	_, _, _, _ = p.ReadUint32(), p.ReadUint32(), p.ReadUint32(), p.ReadInt64() // place, two sizes, id
	return p.ReadFD()
}

// tamper tries each way to change a window, and lists those that worked.
func tamper(window *os.File) (any, error) {
	worked := waysToChange(window)
	// A memfd is open to all who can reach it through /proc.
	if again, err := os.OpenFile(fmt.Sprintf("/proc/self/fd/%d", window.Fd()), os.O_RDWR, 0); err == nil {
		defer again.Close()
		worked = append(worked, waysToChange(again)...)
	}
	return worked, nil
}

func waysToChange(f *os.File) (worked []string) {
	fd, size := int(f.Fd()), os.Getpagesize()
	mapped := func(protection int, then func([]byte) error) error {
		mem, err := unix.Mmap(fd, 0, size, protection, unix.MAP_SHARED)
		if err != nil {
			return err
		}
		defer unix.Munmap(mem) //nolint:errcheck // it is mapped
		return then(mem)
	}
	_, written := f.WriteAt([]byte("x"), 0)
	for way, err := range map[string]error{
		"write":    written,
		"map":      mapped(unix.PROT_READ|unix.PROT_WRITE, func([]byte) error { return nil }),
		"mprotect": mapped(unix.PROT_READ, func(mem []byte) error { return unix.Mprotect(mem, unix.PROT_READ|unix.PROT_WRITE) }),
		"punch":    unix.Fallocate(fd, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, 0, int64(size)),
		"grow":     f.Truncate(1 << 30),
		"shrink":   f.Truncate(0),
	} {
		if err == nil {
			worked = append(worked, way)
		}
	}
	slices.Sort(worked)
	return worked
}

// searchFor looks through the whole window, not only the part that is in use.
func searchFor(text string) func(*os.File) (any, error) {
	return func(window *os.File) (any, error) {
		data, err := io.ReadAll(io.NewSectionReader(window, 0, 1<<30))
		return bytes.Contains(data, []byte(text)), err
	}
}

// siteWithLargeRows gives Ben rows of 300 KB, and Ann one of 100 KB that would
// leave most of his bytes in a window that was used again.
func siteWithLargeRows(t *testing.T) *site {
	return newSite(t, `INSERT INTO notes
		WITH RECURSIVE n(i) AS (SELECT 11 UNION ALL SELECT i + 1 FROM n LIMIT 20)
		SELECT i, i || replace(hex(zeroblob(25000)), '0', 'of Ben'), 61002 FROM n
		UNION ALL SELECT 10, hex(zeroblob(50000)), 61001`).servePolicy(samplePolicy(t))
}

func TestClientCannotWriteResizeOrRemapAWindow(t *testing.T) {
	c := siteWithLargeRows(t).client(ann)
	require.Equal(t, "[]", c.do(request{Op: "tamper", Path: "/notes/10"}))

	fd, err := unix.MemfdCreate("unsealed", unix.MFD_CLOEXEC)
	require.NoError(t, err)
	unsealed := os.NewFile(uintptr(fd), "unsealed")
	defer unsealed.Close()
	require.Equal(t, []string{"grow", "map", "mprotect", "punch", "shrink", "write"}, waysToChange(unsealed))
}

func TestWindowHoldsNoOtherClientsBytes(t *testing.T) {
	s := siteWithLargeRows(t)
	first, second := s.client(ben), s.client(ann)
	require.Equal(t, "true", first.do(request{Op: "search window", Path: "/notes/11", Text: "of Ben"}))
	search := request{Op: "search window", Path: "/notes/10", Text: "of Ben"}
	require.Contains(t, first.do(query("/notes")), "of Ben")
	require.Equal(t, "false", second.do(search))
	first.process.Kill()
	require.Equal(t, "false", second.do(search))
}
