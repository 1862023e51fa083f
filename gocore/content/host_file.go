package content

import (
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/wire"
	"github.com/transom/transom/internal/quota"
	"github.com/transom/transom/internal/shm"
)

const anyType = "*/*"

func (c *call) openFile() error {
	mode := Mode(c.in.ReadString())
	if err := mode.check(); err != nil {
		return err
	}
	p, ok := c.pub.provider.(FileOpener)
	if _, streams := c.pub.provider.(Streamer); !ok && streams && mode == ModeRead {
		return c.stream(anyType, nil)
	}
	rights := modes[mode].rights
	if c.access.App() != "" {
		rights |= Read // it may own the file, and could then open its descriptor again to read
	}
	if _, err := offered[FileOpener](c, rights, "files"); err != nil {
		return err
	}
	f, err := p.OpenFile(c, c.uri, mode)
	return c.sendFile(f, err, mode, "")
}

// types lists the forms of c.uri that match a filter. A plain file has one.
func (c *call) types(filter string) (types []string, err error) {
	if err := c.need(Read); err != nil {
		return nil, err
	}
	typer, typed := c.pub.provider.(Typer)
	if p, ok := c.pub.provider.(Streamer); ok {
		types, err = p.StreamTypes(c, c.uri)
	} else if _, ok := c.pub.provider.(FileOpener); ok && typed {
		types = []string{""}
		types[0], err = typer.Type(c, c.uri)
	}
	return slices.DeleteFunc(slices.Clone(types), func(t string) bool { return !typeMatches(t, filter) }), err
}

// typeMatches tests a MIME type against one that may be "*/*" or "major/*".
func typeMatches(mimeType, filter string) bool {
	mimeType, _, _ = strings.Cut(mimeType, ";")
	filter, _, _ = strings.Cut(filter, ";")
	major, _, _ := strings.Cut(mimeType, "/")
	return filter == anyType || strings.EqualFold(filter, major+"/*") || strings.EqualFold(filter, mimeType)
}

func (c *call) streamTypes() error {
	types, err := c.types(c.in.ReadString())
	wire.WriteStrings(c.out, types)
	return err
}

func (c *call) openStream() error { return c.stream(c.in.ReadString(), c.readExtras()) }

func (c *call) stream(filter string, extras Values) error {
	types, err := c.types(filter)
	if err != nil {
		return err
	}
	if p, ok := c.pub.provider.(Streamer); ok && len(types) > 0 {
		f, err := p.OpenStream(c, c.uri, types[0], extras)
		return c.sendFile(f, err, ModeRead, types[0])
	}
	if p, ok := c.pub.provider.(FileOpener); ok && (len(types) > 0 || filter == anyType) {
		f, err := p.OpenFile(c, c.uri, ModeRead)
		return c.sendFile(f, err, ModeRead, strings.Join(types, ""))
	}
	return errcode.NotFound.Errorf("%s cannot be had as %q", c.uri, filter)
}

// sendFile takes what a provider returned, and closes the file.
func (c *call) sendFile(f *File, err error, mode Mode, mimeType string) error {
	if err != nil {
		return err
	}
	if f == nil || f.os == nil {
		return errcode.Internal.Errorf("the provider of %q returned neither a file nor an error", c.session.authority)
	}
	held := &lease{session: c.session, file: f}
	sent, err := narrowed(f.os, mode)
	if err == nil && c.access.App() != "" && mode == ModeRead {
		original := sent
		if sent, held.copied, err = frozenCopy(original, c.session.quotas.windows); original != f.os {
			original.Close()
		}
	}
	if err != nil {
		f.Close()
		return err
	}
	// The rest of f goes with the lease: if it came from another provider, that
	// one must be kept running, and asked how a pipe ended.
	defer f.os.Close()
	if sent != f.os {
		defer sent.Close()
	}
	c.out.WriteFD(int(sent.Fd()))
	c.out.WriteInt64(f.offset)
	c.out.WriteInt64(f.length)
	c.out.WriteString(mimeType)
	c.out.WriteBool(f.outcome != nil)
	held.lend(c.out)
	return nil
}

// narrowed returns f, or f opened again if it would allow more than mode does.
// A descriptor carries its rights with it, whoever holds it.
func narrowed(f *os.File, mode Mode) (*os.File, error) {
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	if info.IsDir() {
		return nil, errcode.Invalid.Errorf("a directory cannot be opened as a file")
	}
	flags, err := unix.FcntlInt(f.Fd(), unix.F_GETFL, 0)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() || flags&unix.O_ACCMODE == mode.Flags()&unix.O_ACCMODE {
		return f, nil
	}
	if flags&unix.O_ACCMODE != unix.O_RDWR {
		return nil, errcode.Internal.Errorf("the provider's file is not open for mode %q", string(mode))
	}
	return reopen(f, mode.Flags()&(unix.O_ACCMODE|unix.O_APPEND), f)
}

// reopen opens f again, at the position that like has reached.
func reopen(f *os.File, flags int, like *os.File) (*os.File, error) {
	at, err := like.Seek(0, io.SeekCurrent)
	if err != nil {
		return nil, err
	}
	again, err := os.OpenFile(fmt.Sprintf("/proc/self/fd/%d", f.Fd()), flags, 0)
	if err != nil {
		return nil, err
	}
	if _, err := again.Seek(at, io.SeekStart); err != nil {
		again.Close()
		return nil, err
	}
	return again, nil
}

// frozenCopy returns a copy of f that nobody can change, and the bytes that it
// took from memory. A pipe comes back as it is. An app often runs as the user
// who owns the file, and could open a descriptor of the file itself again to write.
func frozenCopy(f *os.File, memory *quota.Counter) (_ *os.File, size int, err error) {
	info, err := f.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return f, 0, err
	}
	size = int(min(info.Size(), math.MaxInt))
	if err := memory.Take(size); err != nil {
		return nil, 0, fmt.Errorf("an app that opens a file to read gets a copy in memory, and this one has %d bytes: %w", info.Size(), err)
	}
	copied, err := shm.NewFile("transom file")
	if err == nil {
		defer copied.Close()
		_, err = io.Copy(copied, io.NewSectionReader(f, 0, int64(size)))
	}
	if err == nil {
		err = shm.Freeze(copied)
	}
	if err == nil {
		f, err = reopen(copied, os.O_RDONLY, f)
	}
	if err != nil {
		memory.Give(size)
		return nil, 0, err
	}
	return f, size, nil
}
