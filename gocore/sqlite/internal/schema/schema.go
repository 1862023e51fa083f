// Package schema owns the description of a database's tables and views, and
// the reading of it from a connection.
package schema

import (
	"slices"

	"github.com/transom/transom/gocore/internal/expr"
)

// A Schema is the tables and views of a database at one moment. It is immutable.
type Schema struct {
	Tables []*Table // by name, without SQLite's own

	byName   map[string]*Table   // folded
	triggers map[string]string   // folded name to SQL
	byWords  map[string][]*Table // by the first plain word of the name; made during Load, if it is needed
}

// Table finds a table or view as SQLite would, or returns nil.
func (s *Schema) Table(name string) *Table {
	if t := s.byName[name]; t != nil {
		return t
	}
	return s.byName[expr.Fold(name)]
}

// TriggerSQL returns the text of a trigger, or "" if there is none of that name.
func (s *Schema) TriggerSQL(name string) string { return s.triggers[expr.Fold(name)] }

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

// String names the kind as PRAGMA table_list does.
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

	KeyedApart bool     // its key is not the rowid
	Dependents []*Table // those whose Reads name it

	indexes []string // their SQL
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
