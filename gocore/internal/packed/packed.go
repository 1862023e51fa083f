// Package packed owns the rows of a bulk insert on their way to a provider.
package packed

import (
	"bufio"
	"context"
	"math"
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

// pageSize is the size of the pages that rows are packed in, unless one needs more.
const pageSize = 256 << 10

// A Load is the rows of a bulk insert: stacked pages, end to end in a memfd
// that nobody can change, so the provider can bind values where they lie.
type Load struct {
	file  *os.File
	size  int
	parts []loadPart
}

// A loadPart is the pages of one source.
type loadPart struct {
	columns []string
	pages   []extent
}

type extent struct{ size, rows int }

// Pack reads and closes the sources.
func Pack(ctx context.Context, sources []pager.Abilities) (_ *Load, err error) {
	p := new(Load)
	p.file, err = shm.NewFile("transom rows")
	w, scratch := bufio.NewWriterSize(p.file, pageSize/4), pager.Heap{Size: pageSize}
	for _, src := range sources {
		var result pager.Result
		result.Init(src, nil, pager.Storage{})
		r := loadPart{columns: src.Columns}
		if err == nil {
			err = result.Each(ctx, &scratch, func(s pager.Span) error {
				head, tail := s.Image()
				r.pages = append(r.pages, extent{len(head) + len(tail), s.Rows})
				p.size += len(head) + len(tail)
				_, _ = w.Write(head) // if this fails, so does the next
				_, err := w.Write(tail)
				return err
			})
		}
		result.Close()
		p.parts = append(p.parts, r)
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
func (p *Load) Write(in *binderlike.Parcel) {
	in.WriteInt64(int64(p.size))
	in.WriteFD(int(p.file.Fd()))
	in.WriteUint32(uint32(len(p.parts)))
	for _, r := range p.parts {
		wire.WriteStrings(in, r.columns)
		in.WriteUint32(uint32(len(r.pages)))
		for _, e := range r.pages {
			in.WriteUint32(uint32(e.size))
			in.WriteUint32(uint32(e.rows))
		}
	}
}

// Close frees the rows.
func (p *Load) Close() { p.file.Close() }

// Unpack maps what Write wrote, against the quota, and lends it to use.
func Unpack(in *binderlike.Parcel, windows *quota.Counter, use func([]*Source) error) error {
	claimed, fd := in.ReadInt64(), in.ReadFD()
	if fd < 0 {
		return in.Err()
	}
	defer unix.Close(fd)
	size := int(claimed)
	if claimed < 0 || int64(size) != claimed {
		return errcode.Protocol.Errorf("rows cannot take %d bytes", claimed)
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
	runs := wire.ReadList(in, 8, func(in *binderlike.Parcel) *Source {
		r := &Source{columns: wire.ReadStrings(in)}
		r.pages = wire.ReadList(in, 8, func(in *binderlike.Parcel) page.Page {
			size := int(in.ReadUint32())
			p := page.Page{Layout: page.Stacked, Rows: int(in.ReadUint32()), Cols: len(r.columns)}
			if size < 0 || p.Rows < 0 || p.Rows > math.MaxInt-r.total || size > len(rest) || p.Cols > 0 && p.Rows > size/page.SlotSize/p.Cols {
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
			*r = Source{} // a provider that kept one finds it empty, not unmapped
		}
	}()
	return use(runs)
}

// A Source is the rows of one source of a bulk insert, in the provider.
type Source struct {
	columns []string
	pages   []page.Page
	total   int

	next   int // index of the page to read after the walker's
	walker pager.Walker
}

// Len returns the number of rows.
func (r *Source) Len() int { return r.total }

// Abilities implements pager.Able.
func (r *Source) Abilities() pager.Abilities {
	a := pager.Abilities{Columns: r.columns, Stepper: r, Closer: r}
	if r.next == 0 { // after that, the pages include rows that the provider has already read
		a.Pages = r.pages
	}
	return a
}

// Columns implements cursor.Source.
func (r *Source) Columns() []string { return r.columns }

// Next implements cursor.Source.
func (r *Source) Next(ctx context.Context, row *cursor.Row) (bool, error) {
	return r.Step(ctx, (*page.Draft)(row))
}

// Step is Next, for [pager.Abilities].
func (r *Source) Step(_ context.Context, row *page.Draft) (bool, error) {
	return r.walker.Step(row, func() (bool, error) {
		if r.next == len(r.pages) {
			return false, nil
		}
		r.next++
		return true, r.walker.Turn(r.pages[r.next-1])
	})
}

// Close implements cursor.Source.
func (r *Source) Close() error { return nil }

// Restart goes back to the first row.
func (r *Source) Restart() { r.next, r.walker = 0, pager.Walker{} }
