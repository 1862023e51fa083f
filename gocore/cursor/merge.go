package cursor

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/transom/transom/errcode"
)

// Merge returns the rows of each source in turn, skipping any that is nil. All
// must have the same columns in the same order, letter case aside.
//
// Merge takes over the sources even if it fails, and closes each as soon as
// its last row is read.
func Merge(sources ...Source) (Source, error) {
	m := new(merged)
	for _, src := range sources {
		if src != nil {
			m.parts = append(m.parts, src)
		}
	}
	for i, src := range m.parts {
		if columns := src.Columns(); i == 0 {
			m.columns = columns
		} else if !slices.EqualFunc(columns, m.columns, strings.EqualFold) {
			err := errcode.Invalid.Errorf("cannot merge the columns %q with %q", m.columns, columns)
			m.Close()
			return nil, err
		}
	}
	return m, nil
}

type merged struct {
	columns []string
	parts   []Source // those still open
	given   int      // rows given in all
	passed  int      // rows given by the parts now closed
}

func (m *merged) Columns() []string { return m.columns }

func (m *merged) Next(ctx context.Context, row *Row) (bool, error) {
	for len(m.parts) > 0 {
		part := m.parts[0]
		ok, err := part.Next(ctx, row)
		if err != nil {
			return false, err
		}
		if ok {
			m.given++
			return true, nil
		}
		m.parts, m.passed = m.parts[1:], m.given
		if err := part.Close(); err != nil {
			return false, err
		}
		row.draft().Reset(len(m.columns))
	}
	return false, nil
}

func (m *merged) Count(ctx context.Context) (int, error) {
	total := m.passed
	for _, part := range m.parts {
		n, err := countOf(ctx, part)
		if n < 0 || err != nil {
			return -1, err
		}
		total += n
	}
	return total, nil
}

// Hold lets any part have the whole result spooled.
func (m *merged) Hold(evict func()) {
	for _, part := range m.parts {
		passHold(part, evict)
	}
}

func (m *merged) Close() error {
	var err error
	for _, part := range m.parts {
		err = errors.Join(err, part.Close())
	}
	m.parts = nil
	return err
}
