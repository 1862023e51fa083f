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
// its last row is read. Each is read on its own snapshot, if it has one.
func Merge(sources ...Source) (Source, error) {
	m := new(merged)
	for _, src := range sources {
		if src != nil {
			m.parts = append(m.parts, mergePart{src, make(chan struct{})})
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
	parts   []mergePart // those still open
	given   int         // rows given in all
	passed  int         // rows given by the parts now closed
}

type mergePart struct {
	Source
	closed chan struct{}
}

func (p mergePart) Close() error {
	defer close(p.closed)
	return p.Source.Close()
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
	for i, part := range m.parts {
		// Counting a later part would hold a second pooled connection, and
		// waiting for one while holding another can last for ever.
		if _, pooled := part.Source.(holder); pooled && i > 0 {
			return -1, nil
		}
		n, err := countOf(ctx, part.Source)
		if n < 0 || err != nil {
			return -1, err
		}
		total += n
	}
	return total, nil
}

// Hold lets any part have the whole result spooled. The part waits only until
// it is closed itself, since the later ones may need the same pool.
func (m *merged) Hold(evict func()) {
	for _, part := range m.parts {
		passHold(part.Source, func() {
			spooled := make(chan struct{})
			go func() {
				defer close(spooled)
				evict()
			}()
			select {
			case <-spooled:
			case <-part.closed:
			}
		})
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
