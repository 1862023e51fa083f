package cursor

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/internal/page"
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
			m.parts = append(m.parts, abilitiesOf(src))
		}
	}
	a := pager.Abilities{Stepper: m, Counter: m, Closer: m}
	for i, part := range m.parts {
		if i == 0 {
			a.Columns, a.Types = part.Columns, part.Types
		} else if !slices.EqualFunc(part.Columns, a.Columns, strings.EqualFold) {
			m.Close()
			return nil, errcode.Invalid.Errorf("cannot merge the columns %q with %q", a.Columns, part.Columns)
		}
		if !slices.Equal(part.Types, a.Types) {
			a.Types = nil
		}
		if part.Holder != nil {
			a.Holder = m
		}
	}
	return sourceOf(a), nil
}

type merged struct {
	parts  []pager.Abilities // those still open
	given  int               // rows given in all
	passed int               // rows given by the parts now closed
}

func (m *merged) Step(ctx context.Context, row *page.Draft) (bool, error) {
	for len(m.parts) > 0 {
		part := &m.parts[0]
		ok, err := part.Stepper.Step(ctx, row)
		if err != nil {
			return false, err
		}
		if ok {
			m.given++
			return true, nil
		}
		m.parts, m.passed = m.parts[1:], m.given
		if err := part.Closer.Close(); err != nil {
			return false, err
		}
		row.Reset(row.Cols())
	}
	return false, nil
}

func (m *merged) Count(ctx context.Context) (int, error) {
	total := m.passed
	for i, part := range m.parts {
		// Counting a later part would hold a second pooled connection, and
		// waiting for one while holding another can last for ever.
		if part.Holder != nil && i > 0 {
			return -1, nil
		}
		n, err := part.Count(ctx)
		if n < 0 || err != nil {
			return -1, err
		}
		total += n
	}
	return total, nil
}

// Hold lets any part have the whole result spooled.
func (m *merged) Hold(keeper *pager.Keeper) {
	for _, part := range m.parts {
		if part.Holder != nil {
			part.Holder.Hold(keeper)
		}
	}
}

// Close defers its work, so that a part which panics leaves no other open.
func (m *merged) Close() (err error) {
	for _, part := range slices.Backward(m.parts) {
		defer func() { err = errors.Join(err, part.Closer.Close()) }()
	}
	m.parts = nil
	return nil
}
