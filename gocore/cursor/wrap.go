package cursor

import (
	"context"
	"errors"
	"maps"

	"github.com/transom/transom/gocore/internal/pager"
)

// Hooks are what [Wrap] adds to a source. Each may be left out.
type Hooks struct {
	// Row sees each row. It may change the cells, and reports whether to keep
	// the row. It runs once for a row, however the cursor moves.
	Row func(ctx context.Context, row *Row) (keep bool, err error)

	// Extras are laid over those of the source.
	Extras map[string]any

	// Respond answers [Cursor.Respond] in place of the source.
	Respond func(ctx context.Context, extras map[string]any) (map[string]any, error)

	// Close runs once, after the source is closed.
	Close func() error
}

// Wrap returns src with hooks added, and takes over closing it. Unlike a struct
// that embeds src, it keeps the optional abilities of src; without a Row hook
// that includes filling windows straight from SQLite.
func Wrap(src Source, hooks Hooks) Source {
	w := &wrapper{src: src, hooks: hooks}
	respond := responder(hooks.Respond)
	if r, ok := src.(Responder); ok && respond == nil {
		respond = r.Respond
	}
	// A source is treated by the methods that it has, so each mix needs a type.
	filler, fills := src.(windowFiller)
	rewinder, rewinds := src.(Rewinder)
	switch same := hooks.Row == nil; {
	case same && fills && respond != nil:
		return struct {
			*wrapper
			windowFiller
			responder
		}{w, filler, respond}
	case same && fills:
		return struct {
			*wrapper
			windowFiller
		}{w, filler}
	case same && rewinds && respond != nil:
		return struct {
			*wrapper
			Rewinder
			responder
		}{w, rewinder, respond}
	case same && rewinds:
		return struct {
			*wrapper
			Rewinder
		}{w, rewinder}
	case respond != nil:
		return struct {
			*wrapper
			responder
		}{w, respond}
	}
	return w
}

// windowFiller is what a wrapper lacks of a pager.Filler.
type windowFiller interface {
	Rewinder
	Fill(context.Context, pager.Target) (pager.Filled, error)
	Repeatable() bool
}

type responder func(context.Context, map[string]any) (map[string]any, error)

func (r responder) Respond(ctx context.Context, extras map[string]any) (map[string]any, error) {
	return r(ctx, extras)
}

type wrapper struct {
	src    Source
	hooks  Hooks
	closed bool
}

func (w *wrapper) Columns() []string { return w.src.Columns() }
func (w *wrapper) Hold(evict func()) { passHold(w.src, evict) }

func (w *wrapper) Next(ctx context.Context, row *Row) (bool, error) {
	for {
		if ok, err := w.src.Next(ctx, row); !ok || err != nil || w.hooks.Row == nil {
			return ok, err
		}
		if keep, err := w.hooks.Row(ctx, row); keep || err != nil {
			return err == nil, err
		}
		if err := errors.Join(row.draft().Err(), ctx.Err()); err != nil {
			return false, err
		}
		row.draft().Reset(row.Len())
	}
}

func (w *wrapper) Count(ctx context.Context) (int, error) {
	if w.hooks.Row != nil {
		return -1, nil
	}
	return countOf(ctx, w.src)
}

func (w *wrapper) Extras() map[string]any {
	src, ok := w.src.(ExtrasSource)
	if !ok {
		return w.hooks.Extras
	}
	extras := map[string]any{}
	maps.Copy(extras, src.Extras())
	maps.Copy(extras, w.hooks.Extras)
	return extras
}

func (w *wrapper) Close() error {
	if w.closed {
		return nil
	}
	w.closed = true
	err := w.src.Close()
	if w.hooks.Close != nil {
		err = errors.Join(err, w.hooks.Close())
	}
	return err
}

// countOf asks src for its number of rows, and gives -1 if it cannot tell.
func countOf(ctx context.Context, src Source) (int, error) {
	if filler, ok := src.(windowFiller); ok && !filler.Repeatable() {
		return -1, nil
	}
	if counter, ok := src.(Counter); ok {
		return counter.Count(ctx)
	}
	return -1, nil
}

// A holder may have a pooled connection; see pager.Filler.
type holder interface{ Hold(evict func()) }

// passHold keeps a wrapped source able to get its pooled connection back.
func passHold(src Source, evict func()) {
	if h, ok := src.(holder); ok {
		h.Hold(evict)
	}
}
