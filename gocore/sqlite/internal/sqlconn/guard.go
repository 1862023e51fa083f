package sqlconn

import (
	"strings"
	"unsafe"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/expr"
)

// A Guard decides what a statement may do. Allow is given each action that
// SQLite's authorizer reports when the statement is prepared, or prepared
// again. Statements are cached by Key and SQL, so guards with one Key must
// agree.
//
// Allow's first error is returned as it is. Allow may see an action twice and
// must not use a connection. It is asked about the database's triggers and foreign
// keys, but not about the SQL that a virtual table runs for itself. Nor does
// SQLite report the columns that a NATURAL or USING join compares, or a table
// of which only those are read.
type Guard struct {
	Key   string
	Allow func(Action) error
}

// An Op is a kind of action.
type Op int

// The kinds of action.
const (
	Select Op = iota
	Read
	Insert
	Update
	Delete
	Function
	Recursive
	Pragma
	Other // changing the schema, VACUUM, ANALYZE, REINDEX
)

// An Action is one thing that a statement does.
type Action struct {
	Op       Op
	Table    string // as the schema spells it, but for a Read with no Column
	Column   string // Read and Update; the key's name or "ROWID" for a rowid
	Name     string // of a Function or Pragma; for Other, words such as "CREATE TABLE"
	Database string // "main", "temp" or ""
	Via      string // the innermost trigger, view or common table expression
}

// Writes reports whether the action changes rows.
func (a Action) Writes() bool { return a.Op == Insert || a.Op == Update || a.Op == Delete }

// size is about what it takes to keep a in a list that grows by doubling.
func (a Action) size() int {
	return 2*int(unsafe.Sizeof(a)) + len(a.Table) + len(a.Column) + len(a.Name) + len(a.Via)
}

// otherNames go by the authorizer's action codes.
var otherNames = map[int]string{
	1: "CREATE INDEX", 2: "CREATE TABLE", 3: "CREATE INDEX", 4: "CREATE TABLE", 5: "CREATE TRIGGER",
	6: "CREATE VIEW", 7: "CREATE TRIGGER", 8: "CREATE VIEW", 10: "DROP INDEX", 11: "DROP TABLE",
	12: "DROP INDEX", 13: "DROP TABLE", 14: "DROP TRIGGER", 15: "DROP VIEW", 16: "DROP TRIGGER",
	17: "DROP VIEW", 22: "BEGIN, COMMIT or ROLLBACK", 24: "ATTACH", 25: "DETACH", 26: "ALTER TABLE",
	27: "REINDEX", 28: "ANALYZE", 29: "CREATE VIRTUAL TABLE", 30: "DROP TABLE", 32: "SAVEPOINT",
}

func otherName(code int) string {
	if name, ok := otherNames[code]; ok {
		return name
	}
	return "this statement"
}

// volatile functions may answer differently on one snapshot. Any date function
// may be given 'now', by an argument or by the data.
var volatile = map[string]bool{
	"random": true, "randomblob": true, "changes": true, "total_changes": true, "last_insert_rowid": true,
	"current_date": true, "current_time": true, "current_timestamp": true, "date": true, "time": true,
	"datetime": true, "julianday": true, "unixepoch": true, "strftime": true, "timediff": true,
}

// authorize is SQLite's authorizer.
func (c *Conn) authorize(st *Stmt, a Action) error {
	if strings.HasPrefix(a.Via, c.profile.TriggerPrefix) {
		return nil
	}
	if a.Op == Function && expr.SameName(a.Name, ChangedFunction) {
		return errcode.Denied.Errorf("the function %s is not for statements to call", ChangedFunction)
	}
	if st.handle != nil {
		return st.guard.judge(a) // SQLite is preparing it again
	}
	if a.Op == Function {
		st.Volatile = st.Volatile || volatile[expr.Fold(a.Name)]
		st.readsLastID = st.readsLastID || expr.SameName(a.Name, "last_insert_rowid")
		st.readsChanges = st.readsChanges || strings.HasSuffix(expr.Fold(a.Name), "changes")
	}
	if err := c.chargeInCall(st, a.size()); err != nil {
		return err
	}
	st.Actions = append(st.Actions, a)
	if st.ActsEarly {
		return st.guard.judge(a)
	}
	return nil // build judges them, once it has weeded out those of virtual tables
}

// judge allows everything if g is nil.
func (g *Guard) judge(a Action) (err error) {
	if g == nil {
		return nil
	}
	// The names of the tracking triggers are there, and whoever knew one could
	// give it to a common table expression and go unasked.
	if a.Op == Read && a.Database == "temp" {
		return errcode.Denied.Errorf("the temporary schema cannot be read")
	}
	defer func() { // a panic must not unwind through SQLite
		if p := recover(); p != nil {
			err = errcode.Internal.Errorf("checking a statement panicked: %v", p)
		}
	}()
	return g.Allow(a)
}
