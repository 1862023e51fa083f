package main

import (
	"database/sql"
	"errors"
	"math"
	"net/url"
	"slices"

	_ "github.com/mattn/go-sqlite3"
)

var databaseSQL = contender{name: "sql", serve: inProcess, dial: func(path string, q query) (*runner, error) {
	s, err := prepareSQL(path, q)
	if err != nil {
		return nil, err
	}
	pass := func(b batch) (tally, error) {
		return b.each(func(op int, t *tally) error {
			return s.read(op, func(r record) error { r.tally(t); return nil })
		})
	}
	return &runner{close: s.db.Close, pass: q.mix(pass, sqlWrite(s.db, q))}, nil
}}

func fileURI(path, parameters string) string {
	return (&url.URL{Scheme: "file", Path: path, RawQuery: parameters}).String()
}

// openSQL opens one connection, without SQLite's mutex and as durable as a provider's.
// The file is in WAL mode already, and a writer waits for other processes' locks.
func openSQL(path string) (*sql.DB, error) {
	db, err := sql.Open("sqlite3", fileURI(path, "_mutex=no&_synchronous=FULL&_busy_timeout=60000"))
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(1)
	if _, err := db.Exec(mapFile); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

// A sqlReader is a query prepared through database/sql.
type sqlReader struct {
	db    *sql.DB
	stmt  *sql.Stmt
	query query
	row   record
	into  []any
}

func prepareSQL(path string, q query) (*sqlReader, error) {
	db, err := openSQL(path)
	if err != nil {
		return nil, err
	}
	stmt, err := db.Prepare(q.sql(q.Table.Name))
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	// mattn has made a string of each text already, so these copy nothing more.
	row, into := newRecord(q.Table.Kinds, func(f *field) any {
		if f.kind == 't' {
			return &f.text
		}
		return (*sql.RawBytes)(&f.bytes)
	})
	return &sqlReader{db, stmt, q, row, into}, nil
}

// read runs an operation. The record that visit gets is overwritten by the next.
func (s *sqlReader) read(op int, visit func(record) error) error {
	rows, err := s.stmt.Query(s.query.args(op)...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		if err := rows.Scan(s.into...); err != nil {
			return err
		}
		if err := visit(s.row); err != nil || s.query.Mode == first {
			return err
		}
	}
	return rows.Err()
}

// A record is the variables that a driver scans a row into.
type record []field

type field struct {
	kind    byte
	integer int64
	real    float64
	text    string
	bytes   []byte
}

// newRecord also gives the arguments for Scan. Drivers differ in the cheapest
// destination for text and blobs, so forBytes chooses that.
func newRecord(kinds string, forBytes func(*field) any) (record, []any) {
	r, into := make(record, len(kinds)), make([]any, len(kinds))
	for i := range r {
		switch r[i].kind = kinds[i]; kinds[i] {
		case 'i':
			into[i] = &r[i].integer
		case 'f':
			into[i] = &r[i].real
		default:
			into[i] = forBytes(&r[i])
		}
	}
	return r, into
}

func (r record) tally(t *tally) {
	for i := range r {
		switch f := &r[i]; {
		case f.kind == 'i':
			t.number(uint64(f.integer))
		case f.kind == 'f':
			t.number(math.Float64bits(f.real))
		case f.bytes != nil:
			tallyBytes(t, f.bytes)
		default:
			tallyBytes(t, f.text)
		}
	}
	t.endRow()
}

// load reads a whole table into memory.
func (l *lab) load(t table) (rows [][]any, err error) {
	path, err := l.file(t)
	if err != nil {
		return nil, err
	}
	s, err := prepareSQL(path, query{Table: t, Mode: scan})
	if err != nil {
		return nil, err
	}
	defer s.db.Close()
	err = s.read(0, func(r record) error {
		row := make([]any, len(r))
		for i := range r {
			row[i] = r[i].value()
		}
		rows = append(rows, row)
		return nil
	})
	return rows, err
}

func (f *field) value() any {
	switch f.kind {
	case 'i':
		return f.integer
	case 'f':
		return f.real
	case 't':
		return f.text
	}
	return slices.Clone(f.bytes)
}
