package content

import (
	"context"
	"errors"
	"io"
	"os"
	"sync"

	"github.com/transom/transom/errcode"
)

// A Mode says how a file is opened. Reading needs the [Read] right, and writing
// the [Write] right. The modes that write create a missing file.
type Mode string

// The six modes.
const (
	ModeRead              Mode = "r"
	ModeWrite             Mode = "w" // does not truncate
	ModeTruncate          Mode = "wt"
	ModeAppend            Mode = "wa"
	ModeReadWrite         Mode = "rw"
	ModeReadWriteTruncate Mode = "rwt"
)

var modes = map[Mode]struct {
	flags  int
	rights Right
}{
	ModeRead:              {os.O_RDONLY, Read},
	ModeWrite:             {os.O_WRONLY | os.O_CREATE, Write},
	ModeTruncate:          {os.O_WRONLY | os.O_CREATE | os.O_TRUNC, Write},
	ModeAppend:            {os.O_WRONLY | os.O_CREATE | os.O_APPEND, Write},
	ModeReadWrite:         {os.O_RDWR | os.O_CREATE, Read | Write},
	ModeReadWriteTruncate: {os.O_RDWR | os.O_CREATE | os.O_TRUNC, Read | Write},
}

// Flags returns the mode as flags for os.OpenFile. A provider is only ever
// given one of the six.
func (m Mode) Flags() int { return modes[m].flags }

func (m Mode) check() error {
	if _, ok := modes[m]; !ok {
		return errcode.Invalid.Errorf("no file mode %q: use r, w, wt, wa, rw or rwt", string(m))
	}
	return nil
}

// A File is an open file, a part of one, or a pipe, on its way from a provider
// to a client. The client gets the descriptor itself, so the bytes do not pass
// through the provider. While it is open it is a stable reference.
//
// A File is for one goroutine at a time, except that any may Close it.
type File struct {
	os             *os.File
	offset, length int64
	mimeType       string
	part           *io.SectionReader // set for an asset

	outcome func(context.Context) error // for a pipe: waits for its writer's result
	lease   io.Closer                   // in the client
	closing sync.Once
}

// NewFile takes over f.
func NewFile(f *os.File) *File { return &File{os: f, length: -1} }

// NewAsset takes over f, and presents length bytes of it from offset; -1 means
// to the end. That is a courtesy and not a fence: the client can read all of f.
func NewAsset(f *os.File, offset, length int64) *File {
	file := &File{os: f, offset: offset, length: length}
	if length >= 0 || offset > 0 {
		if length < 0 {
			length = 1<<63 - 1 - offset
		}
		file.part = io.NewSectionReader(f, offset, length)
	}
	return file
}

// NewPipe returns a File whose content is what write writes, on a goroutine of
// its own. If write fails, the reader gets its error in place of io.EOF. If the
// reader goes away, writes fail.
func NewPipe(write func(w io.Writer) error) (*File, error) {
	r, w, err := os.Pipe()
	if err != nil {
		return nil, errcode.Of(err).Errorf("cannot make a pipe: %w", err)
	}
	done := make(chan struct{})
	var failure error // set before done is closed
	go func() {
		defer w.Close()
		defer close(done)
		defer contain(silent, "pipe", &failure) // the reader is told
		failure = write(w)
	}()
	return &File{os: r, length: -1, outcome: func(ctx context.Context) error {
		select {
		case <-done:
			return failure
		case <-ctx.Done():
			return ctx.Err()
		}
	}}, nil
}

// OS returns the open file, which f still owns.
func (f *File) OS() *os.File { return f.os }

// Offset returns where an asset starts in its file.
func (f *File) Offset() int64 { return f.offset }

// Length returns an asset's length, or -1 if it runs to the end.
func (f *File) Length() int64 { return f.length }

// Type returns the MIME type of a stream, or "".
func (f *File) Type() string { return f.mimeType }

// Read reads the file, or the asset's part of it. Data that is cut short ends
// in an error other than io.EOF.
func (f *File) Read(p []byte) (int, error) {
	if f.part != nil {
		n, err := f.part.Read(p)
		if at, _ := f.part.Seek(0, io.SeekCurrent); errors.Is(err, io.EOF) && at < f.length {
			err = errcode.IO.Errorf("the asset ends after %d of its %d bytes: %w", at, f.length, io.ErrUnexpectedEOF)
		}
		return n, err
	}
	n, err := f.os.Read(p)
	if f.outcome != nil && errors.Is(err, io.EOF) {
		if failure := f.outcome(context.Background()); failure != nil {
			err = failure
		}
	}
	return n, err
}

// Write writes to the file. An asset cannot be written.
func (f *File) Write(p []byte) (int, error) {
	if f.part != nil {
		return 0, errcode.ReadOnly.Errorf("an asset cannot be written")
	}
	return f.os.Write(p)
}

// Seek moves within the file, or within the asset's part of it.
func (f *File) Seek(offset int64, whence int) (int64, error) {
	if f.part == nil {
		return f.os.Seek(offset, whence)
	}
	if whence == io.SeekEnd && f.length < 0 {
		info, err := f.os.Stat()
		if err != nil {
			return 0, err
		}
		offset, whence = offset+info.Size()-f.offset, io.SeekStart
	}
	return f.part.Seek(offset, whence)
}

// Close closes the file and lets the provider go. Closing twice is harmless.
func (f *File) Close() (err error) {
	f.closing.Do(func() {
		err = f.os.Close()
		if f.lease != nil {
			f.lease.Close()
		}
	})
	return err
}
