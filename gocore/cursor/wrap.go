package cursor

import (
	"context"
	"errors"
	"maps"

	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/internal/page"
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
	w := &wrapper{src: abilitiesOf(src), hooks: hooks}
	a := w.src
	if hooks.Row != nil { // every row must pass through it, once
		a = pager.Abilities{Columns: a.Columns, Types: a.Types, Extras: a.Extras, Stepper: w, Responder: a.Responder, Holder: a.Holder}
	}
	if hooks.Respond != nil {
		a.Responder = w
	}
	if a.Extras == nil {
		a.Extras = hooks.Extras // not a copy, since the caller may still be filling it
	} else if hooks.Extras != nil {
		a.Extras = maps.Clone(a.Extras)
		maps.Copy(a.Extras, hooks.Extras)
	}
	a.Closer, a.Feed, a.Pages = w, nil, nil
	return sourceOf(a)
}

// A wrapper has the abilities that hooks replace.
type wrapper struct {
	src    pager.Abilities
	hooks  Hooks
	closed bool
}

func (w *wrapper) Step(ctx context.Context, row *page.Draft) (bool, error) {
	for {
		if ok, err := w.src.Stepper.Step(ctx, row); !ok || err != nil {
			return ok, err
		}
		if keep, err := w.hooks.Row(ctx, (*Row)(row)); keep || err != nil {
			return err == nil, err
		}
		if err := errors.Join(row.Err(), ctx.Err()); err != nil {
			return false, err
		}
		row.Reset(row.Cols())
	}
}

func (w *wrapper) Respond(ctx context.Context, extras map[string]any) (map[string]any, error) {
	return w.hooks.Respond(ctx, extras)
}

func (w *wrapper) Close() (err error) {
	if w.closed {
		return nil
	}
	w.closed = true
	if w.hooks.Close != nil {
		defer func() { err = errors.Join(err, w.hooks.Close()) }() // even if the source panics
	}
	return w.src.Closer.Close()
}
