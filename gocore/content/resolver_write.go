package content

import (
	"context"
	"errors"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/packed"
	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/gocore/internal/wire"
)

// Insert adds a row and returns its URI.
func (r *Resolver) Insert(ctx context.Context, uri string, values Values) (URI, error) {
	result, err := r.applyOne(ctx, Op{Kind: OpInsert, URI: uri, Values: values})
	return result.URI, err
}

// Update changes the rows at uri that where picks, and returns how many.
func (r *Resolver) Update(ctx context.Context, uri string, values Values, where Where) (int, error) {
	result, err := r.applyOne(ctx, Op{Kind: OpUpdate, URI: uri, Values: values, Where: where})
	return result.Count, err
}

// Delete removes the rows at uri that where picks, and returns how many.
func (r *Resolver) Delete(ctx context.Context, uri string, where Where) (int, error) {
	result, err := r.applyOne(ctx, Op{Kind: OpDelete, URI: uri, Where: where})
	return result.Count, err
}

// Call calls a method of the provider's own. Like a write, it never runs twice.
func (r *Resolver) Call(ctx context.Context, uri, method, arg string, extras Values) (Values, error) {
	result, err := r.applyOne(ctx, Op{Kind: OpCall, URI: uri, Method: method, Arg: arg, Extras: extras})
	return result.Extras, err
}

// Apply carries out operations on one provider, in order, and returns a result
// for each. A failure is an [*OpError] that names the operation. If the provider
// is a [Transactor], as that for a whole SQLite file is, it undoes them all.
// Otherwise the earlier ones stay done.
func (r *Resolver) Apply(ctx context.Context, ops ...Op) ([]Result, error) {
	if len(ops) == 0 {
		return nil, nil
	}
	return r.apply(ctx, ops, true)
}

func (r *Resolver) applyOne(ctx context.Context, op Op) (Result, error) {
	results, err := r.apply(ctx, []Op{op}, false)
	if failed, ok := errors.AsType[*OpError](err); ok {
		err = failed.Err
	}
	if err != nil {
		return Result{}, err
	}
	return results[0], nil
}

func (r *Resolver) apply(ctx context.Context, ops []Op, batch bool) ([]Result, error) {
	var unsent error
	reply, _, uri, err := r.send(ctx, providerCall{code: wire.Apply, uri: ops[0].URI, writes: true}, func(p *binderlike.Parcel) {
		p.WriteBool(batch)
		p.WriteUint32(uint32(len(ops)))
		for i := 0; i < len(ops) && unsent == nil; i++ {
			if writeOp(p, &ops[i]); p.Err() != nil {
				unsent = &OpError{i, p.Err()}
			}
		}
	})
	if unsent != nil {
		return nil, unsent
	} else if err != nil {
		return nil, err
	}
	defer reply.Close()
	readOpError(reply)
	results := readResults(reply, ops, uri)
	if err := writeReplyError(reply); err != nil {
		return nil, err
	}
	return results, nil
}

// writeReplyError is the reply's error. One that cannot be read leaves the
// outcome unknown.
func writeReplyError(reply *binderlike.Parcel) error {
	err := reply.Err()
	if _, failed := errors.AsType[*OpError](err); err != nil && !failed {
		return outcomeUnknown(err)
	}
	return err
}

// BulkInsert adds the rows of each source, and returns how many. The sources
// may differ in their columns. They are read to the end, and closed, before the
// provider is called; it inserts all or none, if it is a [Transactor]. A row
// that fails is named by an [*OpError], counting across the sources.
func (r *Resolver) BulkInsert(ctx context.Context, uri string, rows ...cursor.Source) (int, error) {
	sources := make([]pager.Abilities, len(rows))
	for i, src := range rows {
		sources[i] = abilitiesOf(src)
	}
	load, err := packed.Pack(ctx, sources)
	if err != nil {
		return 0, errcode.Of(err).Errorf("cannot read the rows to insert: %w", err)
	}
	defer load.Close()
	reply, _, _, err := r.send(ctx, providerCall{code: wire.BulkInsert, uri: uri, writes: true}, load.Write)
	if err != nil {
		return 0, err
	}
	defer reply.Close()
	readOpError(reply)
	n := wire.ReadInt(reply)
	return n, writeReplyError(reply)
}
