package sqlconn

import (
	"context"
	"math"
	"slices"
	"strings"

	"github.com/transom/transom/errcode"
)

// A Statement is one SQL statement. It may not control transactions or attach
// a database.
//
// Args are bound in order, and copied before the call returns. A sql.NamedArg
// binds :name, @name or $name, and the others then fill what is left.
type Statement struct {
	SQL   string
	Args  []any
	Guard *Guard // nil allows everything

	// Account pays for it. If nil, that of the context's caller does.
	Account *Account

	// HidesRowID keeps the row that it inserts from its client's last_insert_rowid().
	HidesRowID bool
	// SparesChildren runs a DROP TABLE with foreign keys off, unless its client
	// has set the pragma.
	SparesChildren bool
}

// A Description says what a statement would do. It outlives the statement, and
// is never modified once the statement has been prepared.
type Description struct {
	SQL     string // its own text, without what followed
	Columns []string
	Types   []string // as the columns were declared; "" for an expression
	Params  int
	Actions []Action

	Writes    bool
	Alters    bool // it may change the schema
	ActsEarly bool // a pragma may take effect as it is prepared
	Volatile  bool // it may answer differently on one snapshot

	paramNames   []string // with their prefixes; nil if none is named
	readsLastID  bool
	readsChanges bool // it calls changes() or total_changes(), other than in a trigger
}

// Target names the table that the statement itself inserts into, or is "".
func (d *Description) Target() string {
	for _, a := range d.Actions {
		if a.Op == Insert && a.Via == "" {
			return a.Table
		}
	}
	return ""
}

// A Stmt is a statement prepared on one Conn.
type Stmt struct {
	*Description
	handle   stmtHandle
	guard    *Guard
	internal bool // our own: not checked, counted or timed

	tab     stmtTab  // what this loan of it holds
	account *Account // who pays for that
	rowRoom int      // the part of that which is for a copy of its largest row
	size    int      // the bytes that keeping it takes

	passes   int64 // see boundPasses; 0 until they are counted
	maxValue int   // in place of MaxValueBytes for this loan, unless it is 0

	cached, inUse bool
	lastUse       uint64
}

// classify goes by the first word, since the authorizer is not told of VACUUM,
// and is told of a DROP only after its first DELETE.
func (d *Description) classify(sql string) error {
	switch word := Keyword(sql); word {
	case "begin", "commit", "end", "rollback", "savepoint", "release":
		return errcode.Invalid.Errorf("%s cannot be run as a statement: use a transaction of the API", strings.ToUpper(word))
	case "attach", "detach":
		return errcode.Invalid.Errorf("%s is not supported: one file is served at a time", strings.ToUpper(word))
	case "create", "drop", "alter":
		d.Alters = true
	case "vacuum", "analyze", "reindex":
		d.Alters = true
		d.Actions = []Action{{Op: Other, Name: strings.ToUpper(word)}}
	case "pragma", "explain":
		d.ActsEarly, d.Volatile = true, true
	case "":
		if SkipBlank(sql) == "" {
			return errcode.Invalid.Errorf("the statement is empty")
		}
	}
	return nil
}

// mayHaveConnected reports whether a virtual table may have been opened while
// st was prepared, mixing the actions of its own SQL with st's. It stays open,
// so preparing again gives st's alone. Some versions of SQLite also show the
// first use of a function such as json_each as a write to the schema.
func (c *Conn) mayHaveConnected(st *Stmt) bool {
	return !st.Alters && !st.ActsEarly && (c.hasVirtual || slices.ContainsFunc(st.Actions, func(a Action) bool {
		return a.Op == Update && a.Table == "sqlite_master"
	}))
}

// build prepares the first statement of sql, with no regard to the cache.
func (c *Conn) build(ctx context.Context, sql string, guard *Guard, account *Account) (*Stmt, error) {
	if len(sql) > math.MaxInt32 {
		return nil, c.profile.explain(failure{code: rcTooBig})
	}
	var blank Description
	if err := blank.classify(sql); err != nil {
		return nil, err
	}
	c.profile.Counts.Prepares.Add(1)
	st := &Stmt{Description: new(blank), guard: guard}
	c.openTab(st, account)
	used, err := c.compile(ctx, st, sql)
	if c.mayHaveConnected(st) {
		st.finalize()
		if err != nil && bool(c.c.timed_out) { // a second try would take as long again
			return nil, err
		}
		st = &Stmt{Description: new(blank), guard: guard}
		c.openTab(st, account)
		used, err = c.compile(ctx, st, sql)
	}
	// A refusal comes before any other error, which might tell of what is hidden.
	for _, a := range st.Actions {
		if refusal := guard.judge(a); refusal != nil {
			err = refusal
			break
		}
	}
	if err == nil && st.handle == nil {
		err = errcode.Invalid.Errorf("the statement is empty")
	}
	if err != nil {
		st.finalize()
		return nil, err
	}
	st.SQL = sql[:used]
	st.inspect()
	return st, nil
}

// PrepareFirst lends the first statement of sql, and returns what follows it.
// The caller gives it back with Release.
func (c *Conn) PrepareFirst(ctx context.Context, sql string, guard *Guard) (st *Stmt, rest string, err error) {
	return c.lend(ctx, &Statement{SQL: sql, Guard: guard})
}

func (c *Conn) lend(ctx context.Context, s *Statement) (st *Stmt, rest string, err error) {
	key, account := s.Key(), s.Account
	if account == nil {
		account = c.profile.AccountOf(ctx)
	}
	if st = c.cache.take(key); st != nil {
		st.guard = s.Guard
		c.openTab(st, account)
	} else {
		if st, err = c.build(ctx, s.SQL, s.Guard, account); err != nil {
			return nil, "", err
		}
		rest = SkipBlank(s.SQL[len(st.SQL):])
		if rest == "" && !st.Alters && !st.ActsEarly {
			c.cache.add(key, st)
		}
	}
	if err = c.boundPasses(ctx, st); err != nil {
		st.Release()
		return nil, "", err
	}
	return st, rest, nil
}

// Prepare is PrepareFirst for text that must hold one statement.
func (c *Conn) Prepare(ctx context.Context, s Statement) (*Stmt, error) {
	st, rest, err := c.lend(ctx, &s)
	if rest != "" {
		st.Release()
		return nil, errcode.Invalid.Errorf("only one statement can be run at a time, but %.30q follows it", rest)
	}
	return st, err
}

// prepareInternal lends a statement of our own.
func (c *Conn) prepareInternal(ctx context.Context, sql string) (*Stmt, error) {
	key := Key{from: internal, sql: sql}
	if st := c.cache.take(key); st != nil {
		return st, nil
	}
	st := &Stmt{Description: new(Description), internal: true}
	if _, err := c.compile(ctx, st, sql); err != nil {
		return nil, err
	}
	st.inspect()
	c.cache.add(key, st)
	return st, nil
}

// KeptColumns checks a statement that SQLite has prepared again.
func (st *Stmt) KeptColumns() error {
	if slices.Equal(st.Columns, st.columnNames()) {
		return nil
	}
	st.cached = false
	return ErrReplanned
}

// Sync makes c prepare for the present schema, to which the caller has given a
// number above 0. Left alone, SQLite would notice a change only once a statement
// ran, after its columns had been given out.
func (c *Conn) Sync(ctx context.Context, epoch uint64) error {
	if c.epoch == epoch {
		return nil
	}
	c.ForgetPlans()
	err := c.RereadSchema(ctx)
	if err == nil {
		c.epoch = epoch
	}
	return err
}

// RereadSchema has SQLite load the schema, if that has changed.
func (c *Conn) RereadSchema(ctx context.Context) error {
	virtual, err := AskOne[int64](ctx, c, "SELECT count(*) FROM main.sqlite_master WHERE type = 'table' AND rootpage = 0")
	c.hasVirtual = virtual > 0
	return err
}
