package content_test

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/internal/testenv"
)

// A rigged is a sample whose Transact and Type a test supplies.
type rigged struct {
	sample
	transact func(ctx context.Context, fn func(context.Context) error) error
	typeErr  error
}

func (p *rigged) Transact(ctx context.Context, fn func(context.Context) error) error {
	if p.transact == nil {
		return p.sample.Transact(ctx, fn)
	}
	return p.transact(ctx, fn)
}

func (p *rigged) Type(context.Context, content.URI) (string, error) { return "", p.typeErr }

// eachWay runs a test on a new provider in its process, and on one through its socket.
func eachWay[P any, PP interface {
	*P
	content.Provider
}](t *testing.T, limits content.Limits, test func(*testing.T, PP, *content.Resolver)) {
	for name, opts := range map[string][]content.Option{"local": nil, "socket": {content.WithoutLocal()}} {
		t.Run(name, func(t *testing.T) {
			testenv.NoLeaks(t)
			p, dir := PP(new(P)), testenv.Dir(t)
			publish(t, content.HostOptions{Dir: dir, Limits: limits}, p)
			test(t, p, newResolver(t, dir, opts...))
		})
	}
}

func TestTx_ProvidersOwnErrorIsNotARollback(t *testing.T) {
	for _, own := range []error{errcode.Dead.Errorf("its backend died"), errcode.Closed.Errorf("its file is closed"), binderlike.ErrNotDelivered} {
		eachWay(t, content.Limits{}, func(t *testing.T, p *rigged, r *content.Resolver) {
			p.typeErr = own
			tx, ctx := begin(t, r)
			insert(ctx, t, r, "kept")
			_, err := r.Type(ctx, itemsURI)
			assert.EqualError(t, err, own.Error())
			assert.Equal(t, errcode.Of(own), errcode.Of(err))
			assert.NotErrorIs(t, err, binderlike.ErrNotDelivered)
			require.NoError(t, tx.Commit(t.Context()))
			assert.Equal(t, []string{"kept"}, items(t.Context(), t, r))
		})
	}
}

func TestTx_CommitTellsWhatTheProviderDid(t *testing.T) {
	for name, c := range map[string]struct {
		after     func() error
		code      errcode.Code
		text      string
		announced int
	}{
		"refused": {func() error { return errcode.Closed.Errorf("the log is closed") }, errcode.Closed, "the log is closed", 0},
		"unknown": {func() error { return errcode.OutcomeUnknown.Errorf("no answer") }, errcode.OutcomeUnknown, "no answer", 1},
		"panic":   {func() error { panic("at the commit") }, errcode.OutcomeUnknown, "at the commit", 1},
	} {
		t.Run(name, func(t *testing.T) {
			eachWay(t, content.Limits{}, func(t *testing.T, p *rigged, r *content.Resolver) {
				p.transact = func(ctx context.Context, fn func(context.Context) error) error {
					return errors.Join(fn(ctx), c.after())
				}
				o := observe(t, r, "items", content.ObserveOptions{Descendants: true})
				tx, ctx := begin(t, r)
				insert(ctx, t, r, "a")
				err := tx.Commit(t.Context())
				assert.Equal(t, c.code, errcode.Of(err))
				assert.ErrorContains(t, err, c.text)
				assert.Len(t, heard(t, r, o)[0], c.announced)
			})
		})
	}
}

func TestTx_CallToldOfARollbackIsNeverCommitted(t *testing.T) {
	bothWays(t, content.Limits{TxTime: 100 * time.Millisecond}, func(t *testing.T, g rig) {
		tx, ctx := begin(t, g.Resolver)
		_, _ = g.Insert(ctx, itemsURI, content.Values{"text": "undone"}) // may itself be too late
		told := make(chan error)
		go func() {
			_, err := g.Call(ctx, "content://s", "wait", "", nil)
			told <- err
		}()
		time.Sleep(20 * time.Millisecond) // so that the commit mostly waits behind that call
		committed := tx.Commit(t.Context())
		if errors.Is(<-told, errcode.Expired) {
			assert.ErrorIs(t, committed, errcode.Expired)
		}
		assert.Equal(t, committed == nil, len(items(t.Context(), t, g.Resolver)) == 1)
	})
}

func TestTx_ObserverKnowsItsOwnWrites(t *testing.T) {
	bothWays(t, content.Limits{}, func(t *testing.T, g rig) {
		opts := content.ObserveOptions{Descendants: true}
		a, b := observe(t, g.Resolver, "items", opts), observe(t, g.Resolver, "items", opts)
		tx, err := g.Begin(a.Context(t.Context()), "content://s", content.TxOptions{})
		require.NoError(t, err)
		insert(tx.Context(t.Context()), t, g.Resolver, "by a, who began it")
		insert(b.Context(tx.Context(t.Context())), t, g.Resolver, "by b")
		insert(tx.Context(b.Context(t.Context())), t, g.Resolver, "by b too")
		require.NoError(t, tx.Commit(t.Context()))
		assert.Equal(t, [][]content.Change{
			{{URIs: uris("items/2"), Flags: content.Inserted}, {URIs: uris("items/3"), Flags: content.Inserted}},
			{{URIs: uris("items/1"), Flags: content.Inserted}},
		}, heard(t, g.Resolver, a, b))
	})
}

func TestTransactor_OnlyItsLastAttemptIsAnnounced(t *testing.T) {
	eachWay(t, content.Limits{}, func(t *testing.T, p *rigged, r *content.Resolver) {
		p.transact = func(ctx context.Context, fn func(context.Context) error) error {
			_ = p.sample.Transact(ctx, func(ctx context.Context) error { return errors.Join(fn(ctx), errcode.Busy) })
			return p.sample.Transact(ctx, fn)
		}
		o := observe(t, r, "items", content.ObserveOptions{Descendants: true})
		results, err := r.Apply(t.Context(), insertOp("a"))
		require.NoError(t, err)
		assert.Equal(t, []content.Change{{URIs: []content.URI{results[0].URI}, Flags: content.Inserted}}, heard(t, r, o)[0])
	})
}

func TestTransactor_CommitsAreAnnouncedInOrder(t *testing.T) {
	eachWay(t, content.Limits{}, func(t *testing.T, p *rigged, r *content.Resolver) {
		var turn atomic.Int64
		p.transact = func(ctx context.Context, fn func(context.Context) error) error {
			defer time.Sleep(time.Duration(turn.Add(1)%3) * time.Millisecond) // lets a later commit return first
			return p.sample.Transact(ctx, fn)
		}
		o := observe(t, r, "items", content.ObserveOptions{Descendants: true})
		var writers sync.WaitGroup
		for range 8 {
			writers.Go(func() {
				for range 40 {
					_, err := r.Apply(t.Context(), insertOp("a"), insertOp("b"))
					assert.NoError(t, err)
				}
			})
		}
		writers.Wait()
		changes := heard(t, r, o)[0]
		require.Len(t, changes, 640)
		for i, c := range changes {
			require.Equal(t, uris("items")[0].WithID(int64(i+1)), c.URIs[0])
		}
	})
}

func nest(ctx context.Context, t *testing.T, r *content.Resolver) (*content.Tx, context.Context) {
	t.Helper()
	tx, err := r.Begin(ctx, "content://s", content.TxOptions{})
	require.NoError(t, err)
	t.Cleanup(func() { _ = tx.Rollback() })
	return tx, tx.Context(ctx)
}

func TestSavepoint_CommitsAndRollsBackAlone(t *testing.T) {
	bothWays(t, content.Limits{}, func(t *testing.T, g rig) {
		o := observe(t, g.Resolver, "items", content.ObserveOptions{Descendants: true})
		tx, ctx := begin(t, g.Resolver)
		var kept []content.Change
		keep := func(ctx context.Context) {
			kept = append(kept, content.Change{URIs: []content.URI{insert(ctx, t, g.Resolver, "kept")}, Flags: content.Inserted})
		}
		for range 20 {
			undone, inUndone := nest(ctx, t, g.Resolver)
			deep, inDeep := nest(inUndone, t, g.Resolver)
			insert(inDeep, t, g.Resolver, "undone")
			require.NoError(t, deep.Commit(t.Context()))
			require.NoError(t, undone.Rollback())
			keep(ctx)
			_, err := g.Insert(inUndone, itemsURI, nil)
			require.ErrorIs(t, err, errcode.Closed)

			inner, inInner := nest(ctx, t, g.Resolver)
			keep(inInner)
			require.NoError(t, inner.Commit(t.Context()))
		}
		assert.Empty(t, heard(t, g.Resolver, o)[0])
		require.NoError(t, tx.Commit(t.Context()))
		assert.Equal(t, kept, heard(t, g.Resolver, o)[0])
		stored := items(t.Context(), t, g.Resolver)
		assert.Len(t, stored, len(kept))
		assert.NotContains(t, stored, "undone")
	})
}

func TestSavepoint_LeftOpenFailsTheCommit(t *testing.T) {
	bothWays(t, content.Limits{}, func(t *testing.T, g rig) {
		tx, ctx := begin(t, g.Resolver)
		insert(ctx, t, g.Resolver, "outer")
		_, err := g.Begin(ctx, "content://s", content.TxOptions{ReadOnly: true})
		assert.ErrorIs(t, err, errcode.Invalid)
		inner, inInner := nest(ctx, t, g.Resolver)
		insert(inInner, t, g.Resolver, "inner")
		_, err = g.Insert(ctx, itemsURI, nil)
		assert.ErrorIs(t, err, errcode.Invalid)

		assert.ErrorContains(t, tx.Commit(t.Context()), "still open")
		assert.ErrorContains(t, inner.Commit(t.Context()), "rolled back")
		assert.Empty(t, items(t.Context(), t, g.Resolver))
	})
}

func TestSavepoint_EndsWithItsTransaction(t *testing.T) {
	bothWays(t, content.Limits{TxTime: 500 * time.Millisecond}, func(t *testing.T, g rig) {
		tx, ctx := begin(t, g.Resolver)
		inner, inInner := nest(ctx, t, g.Resolver)
		_, err := g.Call(inInner, "content://s", "wait", "", nil)
		assert.ErrorIs(t, err, errcode.Expired)
		assert.ErrorIs(t, inner.Commit(t.Context()), errcode.Expired)
		assert.ErrorIs(t, tx.Commit(t.Context()), errcode.Expired)
	})
}

func TestSavepoint_InAReadOnlyTransactionCannotWrite(t *testing.T) {
	bothWays(t, content.Limits{}, func(t *testing.T, g rig) {
		tx, err := g.Begin(t.Context(), "content://s", content.TxOptions{ReadOnly: true})
		require.NoError(t, err)
		inner, inInner := nest(tx.Context(t.Context()), t, g.Resolver)
		_, err = g.Insert(inInner, itemsURI, nil)
		assert.ErrorIs(t, err, errcode.ReadOnly)
		require.NoError(t, inner.Commit(t.Context()))
		require.NoError(t, tx.Commit(t.Context()))
	})
}

// A deferring is a sample that can put off its lock until an insert.
type deferring struct{ sample }

type takeLockKey struct{}

func (p *deferring) TransactDeferred(ctx context.Context, locked func(), fn func(context.Context) error) error {
	unlock := func() {}
	defer func() { unlock() }()
	return fn(context.WithValue(ctx, takeLockKey{}, sync.OnceFunc(func() {
		p.writer.Lock()
		unlock = p.writer.Unlock
		locked()
	})))
}

func (p *deferring) Insert(ctx context.Context, u content.URI, v content.Values) (content.URI, error) {
	if take, ok := ctx.Value(takeLockKey{}).(func()); ok {
		take()
	}
	return p.sample.Insert(ctx, u, v)
}

func beginDeferred(t *testing.T, r *content.Resolver) (*content.Tx, context.Context) {
	tx, err := r.Begin(t.Context(), "content://s", content.TxOptions{Deferred: true})
	require.NoError(t, err)
	t.Cleanup(func() { _ = tx.Rollback() })
	return tx, tx.Context(patient(t))
}

func TestDeferred_TxTimeStartsWithTheLock(t *testing.T) {
	eachWay(t, content.Limits{TxTime: 20 * time.Millisecond}, func(t *testing.T, _ *deferring, r *content.Resolver) {
		_, ctx := beginDeferred(t, r)
		time.Sleep(60 * time.Millisecond)
		_, err := r.Apply(patient(t), insertOp("another writer"))
		require.NoError(t, err)
		assert.Len(t, items(ctx, t, r), 1)

		insert(ctx, t, r, "takes the lock")
		_, err = r.Call(ctx, "content://s", "wait", "", nil)
		assert.ErrorIs(t, err, errcode.Expired)
		assert.ErrorContains(t, err, "20ms (TxTime)")
	})
}

func TestDeferred_ExpiresWithoutTheLockToo(t *testing.T) {
	eachWay(t, content.Limits{CursorExpiry: 20 * time.Millisecond}, func(t *testing.T, _ *deferring, r *content.Resolver) {
		_, ctx := beginDeferred(t, r)
		_, err := r.Call(ctx, "content://s", "wait", "", nil)
		assert.ErrorContains(t, err, "20ms (CursorExpiry)")
	})
}

func TestDeferred_OtherProvidersLockAtOnce(t *testing.T) {
	bothWays(t, content.Limits{}, func(t *testing.T, g rig) {
		tx, _ := beginDeferred(t, g.Resolver)
		assert.False(t, g.sample.writer.TryLock())
		require.NoError(t, tx.Commit(t.Context()))
	})
}

func TestDeferred_AReaderMayBeginOne(t *testing.T) {
	for p, want := range map[content.Provider]errcode.Code{new(deferring): 0, new(sample): errcode.Denied} {
		r := readerOf(t, p)
		_, err := r.Begin(t.Context(), "content://s", content.TxOptions{})
		assert.ErrorIs(t, err, errcode.Denied)
		tx, err := r.Begin(t.Context(), "content://s", content.TxOptions{Deferred: true})
		if assert.Equal(t, want, errcode.Of(err)); err == nil {
			_, err = r.Insert(tx.Context(t.Context()), itemsURI, nil)
			assert.ErrorIs(t, err, errcode.Denied)
			assert.NoError(t, tx.Commit(t.Context()))
		}
	}
}

func TestTx_TimeLimitSparesACommitUnderWay(t *testing.T) {
	const limit = 50 * time.Millisecond
	eachWay(t, content.Limits{TxTime: limit}, func(t *testing.T, p *rigged, r *content.Resolver) {
		p.transact = func(ctx context.Context, fn func(context.Context) error) error {
			if err := fn(ctx); err != nil {
				return err
			}
			time.Sleep(2 * limit)
			return ctx.Err()
		}
		err := error(errcode.Expired)
		for errors.Is(err, errcode.Expired) { // the commit was asked for too late
			tx, _ := begin(t, r)
			err = tx.Commit(t.Context())
		}
		assert.NoError(t, err)
	})
}

// slowToEnd serves a provider whose transactions pause before they end, until the test is over.
func slowToEnd(t *testing.T) (dir string, ending <-chan struct{}) {
	reached := make(chan struct{})
	dir = testenv.Dir(t)
	publish(t, content.HostOptions{Dir: dir, Limits: content.Limits{TxTime: time.Hour}}, &rigged{
		transact: func(ctx context.Context, fn func(context.Context) error) error {
			err := fn(ctx)
			close(reached)
			<-t.Context().Done()
			return err
		},
	})
	return dir, reached
}

func TestTx_IsCountedUntilItIsRolledBack(t *testing.T) {
	dir, ending := slowToEnd(t)
	leaver := newResolver(t, dir, content.WithoutLocal())
	begin(t, leaver)
	leaver.Close()
	<-ending
	for r, n := newResolver(t, dir), 0; n < 20; n++ { // the session ends in parallel
		require.Equal(t, 1, status(t, r).Transactions)
		time.Sleep(time.Millisecond)
	}
}

func TestTx_OnlyOneThatMayWriteHasAnUnknownOutcome(t *testing.T) {
	for readOnly, want := range map[bool]errcode.Code{true: errcode.Canceled, false: errcode.OutcomeUnknown} {
		dir, ending := slowToEnd(t)
		tx, err := newResolver(t, dir, content.WithoutLocal()).Begin(t.Context(), "content://s", content.TxOptions{ReadOnly: readOnly})
		require.NoError(t, err)
		ctx, cancel := context.WithCancel(t.Context())
		go func() { <-ending; cancel() }()
		assert.Equal(t, want, errcode.Of(tx.Commit(ctx)))
	}
}

// A scripted is a sample, with no snapshots, that runs the statements INSERT and SHOW.
type scripted struct{ sample }

func (p *scripted) QuerySQL(ctx context.Context, u content.URI, statement string, _ []any) (cursor.Source, error) {
	if statement == "SHOW" {
		return p.Query(ctx, u.Append("items"), content.Query{})
	}
	_, err := p.Insert(ctx, u.Append("items"), content.Values{"text": "written"})
	return cursor.Wrap(cursor.NewMatrix(), cursor.Hooks{Extras: map[string]any{content.ExtraCount: int64(1)}}), err
}

func TestTx_ReadOnlyRefusesAStatementThatWrites(t *testing.T) {
	eachWay(t, content.Limits{}, func(t *testing.T, _ *scripted, r *content.Resolver) {
		insert(t.Context(), t, r, "before")
		o := observe(t, r, "items", content.ObserveOptions{Descendants: true})
		tx, err := r.Begin(t.Context(), "content://s", content.TxOptions{ReadOnly: true})
		require.NoError(t, err)
		ctx := tx.Context(t.Context())
		_, err = r.QuerySQL(ctx, "content://s", "INSERT")
		assert.ErrorIs(t, err, errcode.ReadOnly)

		c, err := r.QuerySQL(ctx, "content://s", "SHOW")
		require.NoError(t, err, "the host cannot tell that it only reads, but it does")
		defer c.Close()
		assert.True(t, c.Last())
		assert.Equal(t, "before", c.Text(1))
		require.NoError(t, tx.Commit(t.Context()))
		assert.Equal(t, []string{"before"}, items(t.Context(), t, r))
		assert.Empty(t, heard(t, r, o)[0])
	})
}
