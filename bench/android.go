package main

import (
	"errors"

	"golang.org/x/sys/unix"

	"github.com/transom/transom/bench/internal/bare"
	"github.com/transom/transom/internal/page"
)

const androidWindow = 2 * mebibyte

// androidPolicy is a model, not Android's code. It counts the rows while it fills
// the first window, runs the statement again for each later one, and takes new
// shared memory each time. All else favours it: it fills and reads windows with
// Transom's code, fills forward only, and makes no call to another process.
var androidPolicy = contender{name: "android", slow: true, serve: inProcess, dial: func(path string, q query) (*runner, error) {
	s, err := bare.Prepare(path, q.sql(q.Table.Name))
	if err != nil {
		return nil, err
	}
	m := &androidModel{stmt: s, query: q}
	return &runner{close: s.Close, pass: func(b batch) (tally, error) { return b.each(m.read) }}, nil
}}

type androidModel struct {
	stmt   *bare.Statement
	query  query
	reader page.Reader
}

func (m *androidModel) read(op int, t *tally) error {
	for start, total := 0, 1; start < total; {
		err := withNewMemory(func(writable, readable []byte) error {
			rows, count, err := m.stmt.Refill(writable, m.query.key(op), m.query.Span, start)
			if err != nil || rows == 0 {
				return errors.Join(err, errors.New("no row came into the window"))
			}
			if start == 0 {
				total = count
			}
			start += rows
			return m.tally(page.Page{Mem: readable, Layout: page.Chunked, Rows: rows, Cols: len(m.query.Table.Kinds)}, t)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (m *androidModel) tally(p page.Page, t *tally) error {
	if err := m.reader.Reset(p); err != nil {
		return err
	}
	var row page.Row
	for i := range p.Rows {
		if err := m.reader.Seek(i, &row); err != nil {
			return err
		}
		for col := range p.Cols {
			switch v, err := row.Value(col); {
			case err != nil:
				return err
			case v.Type == page.Text || v.Type == page.Blob:
				tallyBytes(t, v.Bytes)
			default:
				t.number(v.Bits)
			}
		}
		t.endRow()
	}
	return nil
}

// withNewMemory maps a new window twice, as a provider and its client would.
func withNewMemory(use func(writable, readable []byte) error) (err error) {
	fd, err := unix.MemfdCreate("window", unix.MFD_CLOEXEC)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	if err := unix.Ftruncate(fd, androidWindow); err != nil {
		return err
	}
	var maps [2][]byte
	for i, protection := range []int{unix.PROT_READ | unix.PROT_WRITE, unix.PROT_READ} {
		if maps[i], err = unix.Mmap(fd, 0, androidWindow, protection, unix.MAP_SHARED); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, unix.Munmap(maps[i])) }()
	}
	return use(maps[0], maps[1])
}
