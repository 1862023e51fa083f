package adaptor

import (
	"bufio"
	"context"
	"os"

	"golang.org/x/sys/unix"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/gocore/internal/wire"
	"github.com/transom/transom/internal/page"
	"github.com/transom/transom/internal/quota"
	"github.com/transom/transom/internal/shm"
)

// Packed is the rows of a bulk insert: stacked pages, end to end in a memfd
// that nobody can change, so the provider can bind values where they lie.
type Packed struct {
	file *os.File
	size int
	runs []run
}

// A run is the pages of one source.
type run struct {
	columns []string
	pages   []extent
}

type extent struct{ size, rows int }

// Pack reads and closes the sources.
func Pack(ctx context.Context, sources []cursor.Source) (_ *Packed, err error) {
	p := new(Packed)
	p.file, err = shm.NewFile("transom rows")
	w, scratch := bufio.NewWriterSize(p.file, inlinePage), pager.Heap{Size: 4 * inlinePage}
	for _, src := range sources {
		var result pager.Result
		result.Init(src, nextRow, pager.Storage{})
		r := run{columns: result.Columns()}
		if err == nil {
			err = result.Each(ctx, &scratch, func(s pager.Span) error {
				head, tail := s.Image()
				r.pages = append(r.pages, extent{len(head) + len(tail), s.Rows})
				p.size += len(head) + len(tail)
				_, _ = w.Write(head) // a failure sticks
				_, err := w.Write(tail)
				return err
			})
		}
		result.Close()
		p.runs = append(p.runs, r)
	}
	if err == nil {
		err = w.Flush()
	}
	if err == nil {
		err = shm.Freeze(p.file)
	}
	if err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

// Write puts the rows in a request. It may be done more than once.
func (p *Packed) Write(in *binderlike.Parcel) {
	in.WriteInt64(int64(p.size))
	in.WriteFD(int(p.file.Fd()))
	in.WriteUint32(uint32(len(p.runs)))
	for _, r := range p.runs {
		wire.WriteStrings(in, r.columns)
		in.WriteUint32(uint32(len(r.pages)))
		for _, e := range r.pages {
			in.WriteUint32(uint32(e.size))
			in.WriteUint32(uint32(e.rows))
		}
	}
}

// Close frees the rows.
func (p *Packed) Close() { p.file.Close() }

// Unpack maps what Write wrote, against the quota, and lends it to use.
func Unpack(in *binderlike.Parcel, windows *quota.Counter, use func([]*Rows) error) error {
	size, fd := int(in.ReadInt64()), in.ReadFD()
	if fd < 0 {
		return in.Err()
	}
	defer unix.Close(fd)
	if size < 0 {
		return errcode.Protocol.Errorf("rows cannot take %d bytes", size)
	}
	if err := windows.Take(size); err != nil {
		return errcode.Limit.Errorf("the rows take %d bytes: %w", size, err)
	}
	defer windows.Give(size)
	var rest []byte
	if size > 0 {
		mem, err := shm.Adopt(fd, size, shm.Frozen)
		if err != nil {
			return err
		}
		defer mem.Release()
		rest = mem.Bytes()
	}
	runs := wire.ReadList(in, 8, func(in *binderlike.Parcel) *Rows {
		r := &Rows{columns: wire.ReadStrings(in)}
		r.pages = wire.ReadList(in, 8, func(in *binderlike.Parcel) page.Page {
			size := int(in.ReadUint32())
			p := page.Page{Layout: page.Stacked, Rows: int(in.ReadUint32()), Cols: len(r.columns)}
			if size > len(rest) || p.Cols > 0 && p.Rows > size/page.SlotSize/p.Cols {
				in.Fail(errcode.Protocol.Errorf("a page of %d rows does not lie within the bytes sent", p.Rows))
				return page.Page{}
			}
			p.Mem, rest = rest[:size:size], rest[size:]
			r.total += p.Rows
			return p
		})
		return r
	})
	if err := in.Err(); err != nil {
		return err
	}
	defer func() {
		for _, r := range runs {
			*r = Rows{} // a provider that kept one finds it empty, not unmapped
		}
	}()
	return use(runs)
}

// Rows is one source of a bulk insert, in the provider. It is pager.Paged.
type Rows struct {
	columns []string
	pages   []page.Page
	total   int

	next   int // index of the page to read after this one
	left   int // rows left in this one
	reader page.Reader
}

// Len returns the number of rows.
func (r *Rows) Len() int { return r.total }

// Pages implements pager.Paged.
func (r *Rows) Pages() []page.Page { return r.pages }

// Columns implements cursor.Source.
func (r *Rows) Columns() []string { return r.columns }

// Next implements cursor.Source.
func (r *Rows) Next(_ context.Context, row *cursor.Row) (bool, error) {
	for r.left == 0 {
		if r.next == len(r.pages) {
			return false, nil
		}
		if err := r.reader.Reset(r.pages[r.next]); err != nil {
			return false, err
		}
		r.left = r.pages[r.next].Rows
		r.next++
	}
	var cells page.Row
	if err := r.reader.Seek(r.pages[r.next-1].Rows-r.left, &cells); err != nil {
		return false, err
	}
	r.left--
	for col := range r.columns {
		v, err := cells.Value(col)
		if err != nil {
			return false, err
		}
		(*page.Draft)(row).Set(col, v)
	}
	return true, nil
}

// Close implements cursor.Source.
func (r *Rows) Close() error { return nil }

// Restart goes back to the first row.
func (r *Rows) Restart() { r.next, r.left = 0, 0 }
