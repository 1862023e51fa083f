package main

import (
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
)

// A shape is a table's columns, and how row i is made.
type shape struct {
	Name    string
	Columns []string
	Kinds   string // a letter for each column: i, f, t or b
	Values  string
}

var (
	articles = shape{
		"articles", []string{"_id", "title", "abstract", "url", "score", "views"}, "itttfi",
		`i, 'Article number ' || i, substr(hex(randomblob(64)), 1, 40 + i % 60),
		'https://example.org/a/' || i, i / 7.0 + 0.01, i * 7919 % 100000`,
	}
	narrow = shape{"narrow", []string{"_id", "n"}, "ii", "i, i * 7919 % 100000"}
	blobs  = shape{"blobs", []string{"_id", "data"}, "ib", "i, randomblob(65536)"}
)

var sqliteTypes = map[byte]string{'i': "INTEGER", 'f': "REAL", 't': "TEXT", 'b': "BLOB"}

// create gives the statement that makes the table under a name, in a dialect's types.
func (s shape) create(name string, types map[byte]string) string {
	text := "CREATE TABLE " + name + "(_id " + types['i'] + " PRIMARY KEY"
	for i := 1; i < len(s.Columns); i++ {
		text += ", " + s.Columns[i] + " " + types[s.Kinds[i]]
	}
	return text + ")"
}

// A table is so many rows of one shape, in a SQLite file of their own.
type table struct {
	shape
	Rows int
}

// id names the table's file, its authority and its copy in PostgreSQL.
func (t table) id() string { return t.Name + strconv.Itoa(t.Rows) }

func (t table) uri() string { return "content://" + t.id() + "/" + t.Name }

// A dataset is every table that a run reads.
type dataset struct {
	small, medium, large table // articles, each with ten times the rows of the last
	narrow, blobs        table
	shrink               int // what a quick run divides counts by
}

func newDataset(quick bool) dataset {
	shrink := 1
	if quick {
		shrink = 100
	}
	return dataset{
		small:  table{articles, 100_000 / shrink},
		medium: table{articles, 1_000_000 / shrink},
		large:  table{articles, 10_000_000 / shrink},
		narrow: table{narrow, 1_000_000 / shrink},
		blobs:  table{blobs, 2000 / shrink},
		shrink: shrink,
	}
}

// scaled is n, or less in a quick run.
func (d dataset) scaled(n int) int { return max(n/d.shrink, 1) }

func (l *lab) prepare(d dataset) error {
	for _, t := range []table{d.small, d.medium, d.large, d.narrow, d.blobs} {
		if _, err := l.file(t); err != nil {
			return err
		}
	}
	return nil
}

// file gives the path of a table's database, which it makes if the cache lacks it.
func (l *lab) file(t table) (string, error) {
	path := filepath.Join(l.cache, t.id()+".db")
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return path, err
	}
	if !l.quick {
		fmt.Fprintln(os.Stderr, "making", path)
	}
	partial := path + ".part" + strconv.Itoa(os.Getpid())
	if err := generate(partial, t); err != nil {
		_ = os.Remove(partial) // it may never have been made
		return "", fmt.Errorf("cannot make %s: %w", path, err)
	}
	return path, os.Rename(partial, path)
}

// scratch makes a database that the caller may change, and that lasts for this run.
func (l *lab) scratch(t table) (string, error) {
	dir, err := os.MkdirTemp(l.dir, "data")
	if err != nil {
		return "", err
	}
	path := filepath.Join(dir, t.id()+".db")
	return path, generate(path, t)
}

// copyOf is scratch with the very rows of the cached file. It syncs the copy, so
// that no timed commit has to.
func (l *lab) copyOf(t table) (string, error) {
	original, err := l.file(t)
	if err != nil {
		return "", err
	}
	from, err := os.Open(original)
	if err != nil {
		return "", err
	}
	defer from.Close()
	to, err := os.CreateTemp(l.dir, "*.db")
	if err != nil {
		return "", err
	}
	_, err = to.ReadFrom(from)
	return to.Name(), errors.Join(err, to.Sync(), to.Close())
}

func generate(path string, t table) error {
	db, err := sql.Open("sqlite3", fileURI(path, "_journal_mode=OFF"))
	if err != nil {
		return err
	}
	_, err = db.Exec(fmt.Sprintf(`%s;
		WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < %d)
		INSERT INTO %s SELECT %s FROM n WHERE i <= %[2]d;
		PRAGMA journal_mode = WAL`, t.create(t.Name, sqliteTypes), t.Rows, t.Name, t.Values))
	return errors.Join(err, db.Close())
}
