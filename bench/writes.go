package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
)

// emptyArticles is where bulk inserts go. Each contender has its own.
var emptyArticles = table{articles, 0}

// A loader inserts rows in one durable transaction, and can empty its table again.
type loader struct {
	insert func(rows [][]any) error
	empty  func() error
	reader *runner // scans the table, and owns the connections
}

func bulkInsert(d dataset) workload {
	w := workload{
		name: "insert", title: fmt.Sprintf("Insert %s articles in one transaction", commas(d.small.Rows)),
		ops: 1, per: "row", units: d.small.Rows,
	}
	add := func(name string, open func(*lab) (loader, error)) {
		w.entries = append(w.entries, entry{name: name, open: func(l *lab) (*runner, error) {
			rows, err := l.load(d.small)
			if err != nil {
				return nil, err
			}
			ld, err := open(l)
			if err != nil {
				return nil, err
			}
			return ld.runner(rows), nil
		}})
	}
	add(transomView.name, transomLoader)
	add(databaseSQL.name, sqlLoader)
	add(postgresPgx.name, pgxLoader)
	return w
}

// runner times the insert alone. Its checksum is of the rows as read back.
func (ld loader) runner(rows [][]any) *runner {
	var last batch
	return &runner{
		close: ld.reader.close, pids: ld.reader.pids,
		pass: func(b batch) (tally, error) { last = b; return tally{}, ld.insert(rows) },
		settle: func(o *outcome) (err error) {
			o.tally, err = ld.reader.pass(last)
			return errors.Join(err, ld.empty())
		},
	}
}

// scratchProvider serves a new table that may be changed. The resolver lasts for the run.
func (l *lab) scratchProvider(t table) (endpoint, *content.Resolver, error) {
	path, err := l.scratch(t)
	if err != nil {
		return endpoint{}, nil, err
	}
	provider, err := l.startProvider(t, path, placement{profile: l.profileFile(fmt.Sprint("provider-written-", len(l.closers)))})
	if err != nil {
		return provider, nil, err
	}
	r, err := l.resolver(provider)
	return provider, r, err
}

func (l *lab) resolver(provider endpoint) (*content.Resolver, error) {
	r, err := content.NewResolver(content.WithDir(provider.address))
	if err == nil {
		l.atClose(r.Close)
	}
	return r, err
}

func transomLoader(l *lab) (ld loader, err error) {
	provider, r, err := l.scratchProvider(emptyArticles)
	if err != nil {
		return ld, err
	}
	if ld.reader, err = transomView.dial(provider.address, query{Table: emptyArticles, Mode: scan}); err != nil {
		return ld, err
	}
	ld.reader.pids = []int{provider.pid}
	ld.insert = func(rows [][]any) error {
		_, err := r.BulkInsert(background, emptyArticles.uri(), &rowSource{rows})
		return err
	}
	ld.empty = func() error {
		_, err := r.Delete(background, emptyArticles.uri(), content.Where{})
		return err
	}
	return ld, nil
}

// A rowSource gives articles from the same slices that the others insert.
type rowSource struct{ rows [][]any }

func (*rowSource) Columns() []string { return articles.Columns }
func (*rowSource) Close() error      { return nil }

func (s *rowSource) Next(_ context.Context, row *cursor.Row) (bool, error) {
	if len(s.rows) == 0 {
		return false, nil
	}
	for col, v := range s.rows[0] {
		row.Set(col, v)
	}
	s.rows = s.rows[1:]
	return true, nil
}

func sqlLoader(l *lab) (ld loader, err error) {
	path, err := l.scratch(emptyArticles)
	if err != nil {
		return ld, err
	}
	db, err := openSQL(path)
	if err != nil {
		return ld, err
	}
	l.atClose(db.Close)
	ld.insert = func(rows [][]any) error { return insertPrepared(db, rows) }
	ld.empty = func() error {
		_, err := db.Exec("DELETE FROM articles")
		return err
	}
	ld.reader, err = databaseSQL.dial(path, query{Table: emptyArticles, Mode: scan})
	return ld, err
}

func insertPrepared(db *sql.DB, rows [][]any) error {
	tx, err := db.Begin()
	if err != nil {
		return err
	}
	stmt, err := tx.Prepare("INSERT INTO articles VALUES (?" + strings.Repeat(", ?", len(articles.Columns)-1) + ")")
	for i := 0; i < len(rows) && err == nil; i++ {
		_, err = stmt.Exec(rows[i]...)
	}
	if err != nil {
		return errors.Join(err, tx.Rollback())
	}
	return tx.Commit()
}

func pgxLoader(l *lab) (ld loader, err error) {
	server, err := postgresTable(l, emptyArticles)
	if err != nil {
		return ld, err
	}
	conn, err := connectPostgres(server.address)
	if err != nil {
		return ld, err
	}
	ld.insert = func(rows [][]any) error {
		_, err := conn.CopyFrom(background, pgx.Identifier{emptyArticles.id()}, articles.Columns, pgx.CopyFromRows(rows))
		return err
	}
	ld.empty = func() error {
		_, err := conn.Exec(background, "TRUNCATE "+emptyArticles.id())
		return err
	}
	ld.reader = postgresRunner(conn)
	if ld.reader.pass, err = preparePgx(conn, query{Table: emptyArticles, Mode: scan}); err != nil {
		return ld, errors.Join(err, ld.reader.close())
	}
	return ld, nil
}
