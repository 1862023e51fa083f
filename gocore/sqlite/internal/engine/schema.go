package engine

import (
	"context"
	"slices"

	"github.com/transom/transom/gocore/internal/expr"
)

// A Schema is the tables and views of a database at one moment. It is immutable.
type Schema struct {
	Tables []*Table // by name, without SQLite's own

	byName   map[string]*Table // folded
	triggers map[string]string // folded name to SQL
}

// Table finds a table or view as SQLite would, or returns nil.
func (s *Schema) Table(name string) *Table {
	if t := s.byName[name]; t != nil {
		return t
	}
	return s.byName[expr.Fold(name)]
}

// A Kind is a kind of table.
type Kind int

// The kinds of table.
const (
	Ordinary Kind = iota
	View
	Virtual
	Shadow // where a virtual table keeps its data
)

var kindNames = []string{Ordinary: "table", View: "view", Virtual: "virtual", Shadow: "shadow"}

func (k Kind) String() string { return kindNames[k] }

// A Table is a table or a view.
type Table struct {
	Name, SQL string
	Kind      Kind
	Columns   []Column
	Key       []string // the primary key, if one is declared
	RowID     string   // a name that means the rowid; "" if it has none or every name is taken
	Unique    bool     // it has a unique index besides its key
	Reads     []string // every table and view under a view; a shadow table's virtual table
	Err       error    // why it cannot be used; Columns is then empty

	keyedApart bool     // its key is not the rowid
	dependents []*Table // those whose Reads name it
}

// Column finds a column as SQLite would, or returns nil.
func (t *Table) Column(name string) *Column {
	i := slices.IndexFunc(t.Columns, func(c Column) bool { return c.Name == name })
	if i < 0 {
		i = slices.IndexFunc(t.Columns, func(c Column) bool { return expr.SameName(c.Name, name) })
	}
	if i < 0 {
		return nil
	}
	return &t.Columns[i]
}

// A Column is one column of a table or view.
type Column struct {
	Name, Type string
	NotNull    bool
	Default    any // nil, or its SQL text
	Key        int // its place in the primary key, from 1; 0 if it has none
	Generated  bool
	Hidden     bool // SELECT * leaves it out
}

// Schema returns the present schema, other programs' changes included. The
// pointer changes only when the schema may have.
func (db *DB) Schema(ctx context.Context) (*Schema, error) {
	if s := db.sessionOf(ctx); s != nil && s.purpose.writes() {
		if schema, err := s.ownSchema(ctx); schema != nil || err != nil {
			return schema, err
		}
		return db.committedSchema(ctx, db.epochIfOpen)
	}
	return db.committedSchema(ctx, db.currentEpoch)
}

// ownSchema is nil unless the transaction has changed the schema.
func (s *session) ownSchema(ctx context.Context) (*Schema, error) {
	if err := s.enter(ctx); err != nil {
		return nil, err
	}
	defer s.unlock()
	if !s.altered {
		return nil, nil
	}
	return loadSchema(ctx, s.conn)
}

func (db *DB) committedSchema(ctx context.Context, current func(context.Context) (*epoch, error)) (*Schema, error) {
	e, err := current(ctx)
	if err != nil {
		return nil, err
	}
	if schema := e.schema.Load(); schema != nil {
		return schema, nil
	}
	err = db.onMonitor(ctx, func(c *conn) (err error) {
		if err := c.control("BEGIN"); err != nil {
			return err
		}
		defer func() {
			if c.inTransaction() && c.control("ROLLBACK") != nil {
				db.watcher.suspect()
			}
		}()
		if e, err = db.readEpoch(ctx); err != nil || e.schema.Load() != nil {
			return err
		}
		schema, err := loadSchema(ctx, c)
		e.schema.Store(schema)
		return err
	})
	if err != nil {
		return nil, err
	}
	return e.schema.Load(), nil
}
