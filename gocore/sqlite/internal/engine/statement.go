package engine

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
}

// A Description says what a statement would do. Do not modify its slices.
type Description struct {
	Columns []string
	Params  int
	Writes  bool
	Actions []Action
}

// A stmt is a statement prepared on one conn.
type stmt struct {
	Description
	handle stmtHandle
	sql    string // its own text, without what followed
	guard  *Guard

	internal    bool // the engine's own: not checked, counted or timed
	alters      bool // it may change the schema
	actsEarly   bool // a pragma may take effect as it is prepared
	volatile    bool
	readsLastID bool
	blind       *blindSpots // worked out when first needed

	cached, inUse bool
	lastUse       uint64
}

// classify goes by the first word, since the authorizer is not told of VACUUM,
// and is told of a DROP only after its first DELETE.
func (st *stmt) classify(sql string) error {
	switch word := keyword(sql); word {
	case "begin", "commit", "end", "rollback", "savepoint", "release":
		return errcode.Invalid.Errorf("%s cannot be run as a statement: use a transaction of the API", strings.ToUpper(word))
	case "attach", "detach":
		return errcode.Invalid.Errorf("%s is not supported: one file is served at a time", strings.ToUpper(word))
	case "create", "drop", "alter":
		st.alters = true
	case "vacuum", "analyze", "reindex":
		st.alters = true
		st.Actions = []Action{{Op: Other, Name: strings.ToUpper(word)}}
	case "pragma", "explain":
		st.actsEarly, st.volatile = true, true
	case "":
		if skipBlank(sql) == "" {
			return errcode.Invalid.Errorf("the statement is empty")
		}
	}
	return nil
}

// mayHaveConnected reports whether a virtual table may have been opened while
// st was prepared, mixing the actions of its own SQL with st's. It stays open,
// so preparing again gives st's alone. Some versions of SQLite also show the
// first use of a function such as json_each as a write to the schema.
func (c *conn) mayHaveConnected(st *stmt) bool {
	return !st.alters && !st.actsEarly && (c.hasVirtual || slices.ContainsFunc(st.Actions, func(a Action) bool {
		return a.Op == Update && a.Table == "sqlite_master"
	}))
}

// build prepares the first statement of sql, with no regard to the cache.
func (c *conn) build(ctx context.Context, sql string, guard *Guard) (*stmt, error) {
	if len(sql) > math.MaxInt32 {
		return nil, c.db.explain(failure{code: rcTooBig})
	}
	blank := stmt{guard: guard}
	if err := blank.classify(sql); err != nil {
		return nil, err
	}
	c.db.counts.prepares.Add(1)
	st := new(blank)
	used, err := c.compile(ctx, st, sql)
	if c.mayHaveConnected(st) {
		st.finalize()
		st = new(blank)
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
	st.sql = sql[:used]
	st.inspect()
	return st, nil
}

// prepareFirst lends the first statement of sql, and returns what follows it.
// The caller gives it back with release.
func (c *conn) prepareFirst(ctx context.Context, sql string, guard *Guard) (st *stmt, rest string, err error) {
	key := cacheKey{sql: sql}
	if guard != nil {
		key.origin, key.guard = guarded, guard.Key
	}
	if st = c.cache.take(key); st != nil {
		st.guard = guard
		return st, "", nil
	}
	if st, err = c.build(ctx, sql, guard); err != nil {
		return nil, "", err
	}
	rest = skipBlank(sql[len(st.sql):])
	if rest == "" && !st.alters && !st.actsEarly {
		c.cache.add(key, st)
	}
	return st, rest, nil
}

// prepare is prepareFirst for text that must hold one statement.
func (c *conn) prepare(ctx context.Context, s Statement) (*stmt, error) {
	st, rest, err := c.prepareFirst(ctx, s.SQL, s.Guard)
	if rest != "" {
		st.release()
		return nil, errcode.Invalid.Errorf("only one statement can be run at a time, but %.30q follows it", rest)
	}
	return st, err
}

// prepareInternal lends a statement of the engine's own.
func (c *conn) prepareInternal(ctx context.Context, sql string) (*stmt, error) {
	key := cacheKey{origin: internal, sql: sql}
	if st := c.cache.take(key); st != nil {
		return st, nil
	}
	st := &stmt{internal: true}
	if _, err := c.compile(ctx, st, sql); err != nil {
		return nil, err
	}
	st.inspect()
	c.cache.add(key, st)
	return st, nil
}

// keptColumns checks a statement that SQLite has prepared again.
func (st *stmt) keptColumns() error {
	if slices.Equal(st.Columns, st.columnNames()) {
		return nil
	}
	st.cached = false
	return errReplanned
}

// sync makes c prepare for the present schema. Left alone, SQLite would notice
// a change only once a statement ran, after its columns had been given out.
func (c *conn) sync(ctx context.Context) error {
	e := c.db.epoch.Load()
	if c.epoch == e {
		return nil
	}
	c.cache.clear()
	err := c.rereadSchema(ctx)
	if err == nil {
		c.epoch = e
	}
	return err
}

func (c *conn) rereadSchema(ctx context.Context) error {
	virtual, err := askOne[int64](ctx, c, "SELECT count(*) FROM main.sqlite_master WHERE type = 'table' AND rootpage = 0")
	c.hasVirtual = virtual > 0
	return err
}

// Describe prepares a statement without running it. Its Args are ignored.
func (db *DB) Describe(ctx context.Context, s Statement) (d Description, err error) {
	err = db.withStatement(ctx, s, func(_ *conn, st *stmt) error {
		d = st.Description
		return nil
	})
	return d, err
}

// withStatement prepares s in ctx's transaction, or on a reader that is
// borrowed for just that long.
func (db *DB) withStatement(ctx context.Context, s Statement, use func(*conn, *stmt) error) error {
	var c *conn
	if tx := db.sessionOf(ctx); tx != nil {
		if err := tx.enter(ctx); err != nil {
			return err
		}
		defer tx.unlock()
		c = tx.conn
	} else {
		_, err := db.currentEpoch(ctx)
		if err != nil {
			return err
		}
		if c, err = db.pool.get(ctx, nil); err != nil {
			return err
		}
		defer db.pool.put(c)
	}
	st, err := c.prepare(ctx, s)
	if err != nil {
		return err
	}
	defer st.release()
	return use(c, st)
}
