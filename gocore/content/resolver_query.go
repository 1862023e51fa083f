package content

import (
	"context"
	"errors"
	"iter"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/expr"
	"github.com/transom/transom/gocore/internal/notice"
	"github.com/transom/transom/gocore/internal/wire"
)

// Query returns a cursor over the rows at uri, all from one snapshot. Close it
// when done. Cancelling ctx stops the query, and any later fetch of its rows.
func (r *Resolver) Query(ctx context.Context, uri string, q Query) (*cursor.Cursor, error) {
	f, err := r.query(ctx, uri, q)
	if err != nil {
		return nil, err
	}
	return cursor.New(ctx, f), nil
}

// QuerySQL runs a whole statement in the provider that uri belongs to. The
// cursor of one that writes has the extras [ExtraCount] and [ExtraLastID].
func (r *Resolver) QuerySQL(ctx context.Context, uri, statement string, args ...any) (*cursor.Cursor, error) {
	f := &remoteResult{resolver: r}
	err := f.open(ctx, providerCall{code: wire.SQL, uri: uri, writes: !expr.OnlyReads(statement)}, nil, func(p *binderlike.Parcel) {
		p.WriteString(statement)
		writeArgs(p, args)
	})
	if err != nil {
		return nil, err
	}
	f.watch = f.watch.Prefix(0)
	return cursor.New(ctx, f), nil
}

// Live gives a cursor over the rows at uri now, and a fresh one after each
// commit that may have changed them. No change is lost in between, though
// several may be seen as one. Each cursor is closed when the loop's body ends.
//
// The first query fails if the provider cannot be reached. From then on Live
// waits out a restart. It ends with an error, which is ctx's if nothing else
// fails.
func (r *Resolver) Live(ctx context.Context, uri string, q Query) iter.Seq2[*cursor.Cursor, error] {
	return func(yield func(*cursor.Cursor, error) bool) {
		if err := r.live(ctx, uri, q, yield); err != nil {
			yield(nil, err)
		}
	}
}

func (r *Resolver) live(ctx context.Context, uri string, q Query, yield func(*cursor.Cursor, error) bool) error {
	f, err := r.query(ctx, uri, q)
	if err != nil {
		return err
	}
	o, err := f.observe(ctx)
	if err != nil {
		f.Close()
		return err
	}
	defer o.Close()
	show := func(f *remoteResult) bool {
		c := cursor.New(ctx, f)
		defer c.Close()
		return yield(c, nil)
	}
	for show(f) {
		// When the provider is back, the observer says that it missed something.
		for err = errNoProvider; errors.Is(err, errNoProvider) || errors.Is(err, errcode.Dead); {
			if _, err = o.queue.Take(ctx, notice.QueuedURIs); err != nil {
				return err
			}
			f, err = r.query(ctx, uri, q)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
