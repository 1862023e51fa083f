package main

import (
	"context"
	"database/sql"
	"errors"

	"github.com/transom/transom/gocore/cursor"
)

type txKey struct{}

func transactionOf(ctx context.Context) *sql.Tx {
	tx, _ := ctx.Value(txKey{}).(*sql.Tx)
	return tx
}

// A session is the pool, or one transaction.
type session interface {
	cursor.Querier
	QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
}

func (p *articles) session(ctx context.Context) session {
	if tx := transactionOf(ctx); tx != nil {
		return tx
	}
	return p.db
}

// Transact makes batches atomic. They are serializable, so that what one has
// asserted still holds at its commit; one that loses a race is errcode.Busy.
func (p *articles) Transact(ctx context.Context, fn func(context.Context) error) error {
	if tx := transactionOf(ctx); tx != nil {
		return savepoint(ctx, tx, fn)
	}
	tx, err := p.db.BeginTx(ctx, &sql.TxOptions{Isolation: sql.LevelSerializable})
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // does nothing after a commit
	if err := fn(context.WithValue(ctx, txKey{}, tx)); err != nil {
		return err
	}
	return coded(tx.Commit())
}

func savepoint(ctx context.Context, tx *sql.Tx, fn func(context.Context) error) error {
	if _, err := tx.ExecContext(ctx, "SAVEPOINT step"); err != nil {
		return err
	}
	end, err := "RELEASE step", fn(ctx)
	if err != nil {
		end = "ROLLBACK TO step; " + end
	}
	_, endErr := tx.ExecContext(ctx, end)
	return errors.Join(err, endErr)
}

// readAll moves rows into memory. A transaction has one connection, which can
// do nothing else while rows are open on it.
func readAll(ctx context.Context, rows cursor.Source) (cursor.Source, error) {
	c := cursor.New(ctx, rows)
	defer c.Close()
	all, row := cursor.NewMatrix(c.Columns()...), make([]any, len(c.Columns()))
	for c.Next() {
		for col := range row {
			row[col] = c.Value(col)
		}
		if err := all.Add(row...); err != nil {
			return nil, err
		}
	}
	return all, c.Err()
}
