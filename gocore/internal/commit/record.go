// Package commit owns the record of what a transaction changed, and the order
// in which such records reach their listeners.
package commit

import "github.com/transom/transom/internal/principal"

// A Record says what one transaction changed. It is made only once the
// transaction has committed, and is never modified afterwards.
type Record struct {
	Sequence uint64 // counts one database's records from 1, in commit order
	Edits    []Edit
}

// An Edit is what one origin did to one table in one way. A view has an Edit
// whenever a table under it does.
type Edit struct {
	Origin Origin
	Verb   Verb
	Table  string

	// Columns lists the columns that an Update may have changed. It is nil when
	// any column may have.
	Columns []string

	// Keys holds each row's primary key, or its rowid if the table has none. It
	// is nil when any row may have changed.
	Keys [][]any
}

// A Verb is a way of changing rows.
type Verb uint8

// The verbs.
const (
	// Anything stands for a change that cannot be described: another program
	// wrote, the schema changed, or the file was replaced. Its Edit names no table.
	Anything Verb = iota
	Insert
	Update
	Delete
)

// String returns the verb as SQL spells it.
func (v Verb) String() string { return [...]string{"ANYTHING", "INSERT", "UPDATE", "DELETE"}[v] }

// An Origin names the observer that made a change, so that the observer need not
// hear of it. The zero Origin names none.
type Origin struct {
	Caller principal.ID // keeps one user or app from hiding a change by passing it off as another's
	Token  int64
}
