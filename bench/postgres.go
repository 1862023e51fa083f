package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
)

// postgresPgx scans a prepared statement, and borrows text and blobs from pgx's buffer.
var postgresPgx = contender{name: "pgx", serve: postgresTable, dial: func(dir string, q query) (*runner, error) {
	conn, err := connectPostgres(dir)
	if err != nil {
		return nil, err
	}
	r := postgresRunner(conn)
	pass, err := preparePgx(conn, q)
	if err != nil {
		return nil, errors.Join(err, r.close())
	}
	r.pass = q.mix(pass, pgxWrite(conn, q))
	return r, nil
}}

// postgresRunner makes a runner that owns conns and is charged for their backends.
func postgresRunner(conns ...*pgx.Conn) *runner {
	r := &runner{close: func() (err error) {
		for _, conn := range conns {
			err = errors.Join(err, conn.Close(background))
		}
		return err
	}}
	for _, conn := range conns {
		r.pids = append(r.pids, int(conn.PgConn().PID()))
	}
	return r
}

func preparePgx(conn *pgx.Conn, q query) (func(batch) (tally, error), error) {
	if _, err := conn.Prepare(background, "read", q.sql(q.Table.id())); err != nil {
		return nil, err
	}
	row, into := newRecord(q.Table.Kinds, func(f *field) any { return (*pgtype.DriverBytes)(&f.bytes) })
	return func(b batch) (tally, error) {
		return b.each(func(op int, t *tally) error {
			rows, err := conn.Query(background, "read", q.args(op)...)
			if err != nil {
				return err
			}
			defer rows.Close()
			for rows.Next() {
				if err := rows.Scan(into...); err != nil {
					return err
				}
				row.tally(t)
			}
			return rows.Err()
		})
	}, nil
}

var postgresTypes = map[byte]string{'i': "bigint", 'f': "double precision", 't': "text", 'b': "bytea"}

// postgresTable copies a table from its SQLite file, the first time.
func postgresTable(l *lab, t table) (endpoint, error) {
	return l.once("postgres-"+t.id(), func() (endpoint, error) {
		server, err := l.postgres()
		if err != nil {
			return server, err
		}
		rows, err := l.load(t)
		if err != nil {
			return server, err
		}
		conn, err := connectPostgres(server.address)
		if err != nil {
			return server, err
		}
		defer conn.Close(background)
		return server, copyToPostgres(conn, t, rows)
	})
}

// copyToPostgres leaves the table frozen, analysed, written out and in shared buffers.
func copyToPostgres(conn *pgx.Conn, t table, rows [][]any) error {
	create := "BEGIN; " + t.create(t.id(), postgresTypes)
	if col := strings.IndexByte(t.Kinds, 'b'); col >= 0 { // random bytes do not compress
		create += fmt.Sprintf("; ALTER TABLE %s ALTER %s SET STORAGE EXTERNAL", t.id(), t.Columns[col])
	}
	if _, err := conn.Exec(background, create); err != nil {
		return err
	}
	if _, err := conn.CopyFrom(background, pgx.Identifier{t.id()}, t.Columns, pgx.CopyFromRows(rows)); err != nil {
		return err
	}
	for _, statement := range []string{
		"COMMIT", "VACUUM FREEZE ANALYZE " + t.id(), "CHECKPOINT",
		"CREATE EXTENSION IF NOT EXISTS pg_prewarm", "SELECT pg_prewarm('" + t.id() + "')",
	} {
		if _, err := conn.Exec(background, statement); err != nil {
			return fmt.Errorf("%s: %w", statement, err)
		}
	}
	return nil
}
