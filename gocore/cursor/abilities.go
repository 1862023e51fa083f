package cursor

import (
	"context"

	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/internal/page"
)

// abilitiesOf resolves what src can do.
func abilitiesOf(src Source) pager.Abilities {
	return pager.Resolve(src, func(ctx context.Context, src Source, row *page.Draft) (bool, error) {
		return src.Next(ctx, (*Row)(row))
	})
}

// sourceOf presents abilities as a Source. Code in this module gets them back
// whole. Other code goes by a source's methods, so it is given Rewind and
// Respond only if they work.
func sourceOf(a pager.Abilities) Source {
	switch s := (&assembled{a}); {
	case a.Rewinder != nil && a.Responder != nil:
		return &rewindingResponder{s, a.Rewinder, a.Responder}
	case a.Rewinder != nil:
		return &rewinding{s, a.Rewinder}
	case a.Responder != nil:
		return &responding{s, a.Responder}
	default:
		return s
	}
}

type (
	assembled struct{ can pager.Abilities }
	rewinding struct {
		*assembled
		Rewinder
	}
	responding struct {
		*assembled
		Responder
	}
	rewindingResponder struct {
		*assembled
		Rewinder
		Responder
	}
)

func (s *assembled) Abilities() pager.Abilities             { return s.can }
func (s *assembled) Columns() []string                      { return s.can.Columns }
func (s *assembled) Extras() map[string]any                 { return s.can.Extras }
func (s *assembled) Count(ctx context.Context) (int, error) { return s.can.Count(ctx) }
func (s *assembled) Close() error                           { return s.can.Closer.Close() }

func (s *assembled) Next(ctx context.Context, row *Row) (bool, error) {
	return s.can.Stepper.Step(ctx, row.draft())
}
