package main

import (
	"context"
	"database/sql"
	_ "embed"
	"errors"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
)

//go:embed schema.sql
var schema string

type articles struct {
	config   *pgx.ConnConfig
	db       *sql.DB
	listener *listener // nil until Create has succeeded
}

func open(connection string) (*articles, error) {
	config, err := pgx.ParseConfig(connection)
	if err != nil {
		return nil, err
	}
	db := stdlib.OpenDB(*config)
	db.SetMaxOpenConns(16) // an open cursor holds one until the host spools it
	return &articles{config: config, db: db}, nil
}

func (p *articles) Create(ctx context.Context, n *content.Notifier) (err error) {
	if _, err := p.db.ExecContext(ctx, schema); err != nil {
		return err
	}
	p.listener, err = listen(ctx, p.config, n)
	return err
}

func (p *articles) Close() error {
	if p.listener != nil {
		p.listener.close()
	}
	return p.db.Close()
}

func (p *articles) Query(ctx context.Context, uri content.URI, q content.Query) (cursor.Source, error) {
	s := selectFrom(uri, q)
	if s.err != nil {
		return nil, s.err
	}
	q.Honor(content.PartProjection | content.PartSelection | content.PartSortOrder | content.PartLimit)
	rows, err := cursor.FromQuery(ctx, p.session(ctx), s.text, s.args...)
	if err == nil && transactionOf(ctx) != nil {
		rows, err = readAll(ctx, rows)
	}
	return rows, coded(err)
}

func (p *articles) Insert(ctx context.Context, uri content.URI, values content.Values) (content.URI, error) {
	s := insertInto(uri, values)
	if s.err != nil {
		return content.URI{}, s.err
	}
	var id int64
	if err := p.session(ctx).QueryRowContext(ctx, s.text, s.args...).Scan(&id); err != nil {
		return content.URI{}, coded(err)
	}
	return uri.WithID(id), nil
}

func (p *articles) Update(ctx context.Context, uri content.URI, values content.Values, where content.Where) (int, error) {
	return p.exec(ctx, update(uri, values, where))
}

func (p *articles) Delete(ctx context.Context, uri content.URI, where content.Where) (int, error) {
	return p.exec(ctx, deleteFrom(uri, where))
}

func (p *articles) exec(ctx context.Context, s *statement) (int, error) {
	if s.err != nil {
		return 0, s.err
	}
	result, err := p.session(ctx).ExecContext(ctx, s.text, s.args...)
	if err != nil {
		return 0, coded(err)
	}
	n, err := result.RowsAffected()
	return int(n), err
}

// coded gives a server's error the code that SQLite's would have, so that
// clients need not know which is behind the URI.
func coded(err error) error {
	e, ok := errors.AsType[*pgconn.PgError](err)
	switch {
	case !ok:
		return err
	case strings.HasPrefix(e.Code, "23"): // integrity constraint violation
		return errcode.Constraint.Errorf("%s", e.Message)
	case strings.HasPrefix(e.Code, "22"), strings.HasPrefix(e.Code, "42"): // bad data, or no such operator for its type
		return errcode.Invalid.Errorf("%s", e.Message)
	case strings.HasPrefix(e.Code, "40"): // deadlock or serialization failure
		return errcode.Busy.Errorf("%s", e.Message)
	}
	return err
}
