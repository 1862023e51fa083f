package sqlite_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/sqlite"
)

const family = `CREATE TABLE parent(id INTEGER PRIMARY KEY, name TEXT UNIQUE, born DATETIME);
	CREATE TABLE child(parent REFERENCES parent ON DELETE CASCADE);
	INSERT INTO parent(name) VALUES ('a'), ('b'); INSERT INTO child VALUES (1), (2)`

func withSchema(t *testing.T, script string, policy content.Policy) owner {
	return hostHere(t, sqlite.NewProvider(openFile(t, makeFile(t, script)), sqlite.ProviderOptions{AllowSchema: true}), policy)
}

// run gives the rows of the last of some statements.
func (o owner) run(ctx context.Context, statements ...string) (last string) {
	o.t.Helper()
	for _, statement := range statements {
		_, rows, err := drain(o.QuerySQL(ctx, root, statement))
		require.NoError(o.t, err, statement)
		last = brief(rows)
	}
	return last
}

func (o owner) refuses(ctx context.Context, statement string, code errcode.Code, cause string) error {
	o.t.Helper()
	_, _, err := drain(o.QuerySQL(ctx, root, statement))
	require.ErrorIs(o.t, err, code, statement)
	require.ErrorContains(o.t, err, cause, statement)
	return err
}

func (o owner) begin(ctx context.Context, opts content.TxOptions) (*content.Tx, context.Context) {
	o.t.Helper()
	tx, err := o.Begin(ctx, root, opts)
	require.NoError(o.t, err)
	o.t.Cleanup(func() { _ = tx.Rollback() })
	return tx, tx.Context(ctx)
}

func (o owner) observe() *content.Observer {
	observer, err := o.Observe(o.t.Context(), root, content.ObserveOptions{Descendants: true})
	require.NoError(o.t, err)
	o.t.Cleanup(func() { observer.Close() })
	return observer
}

func nextURIs(t *testing.T, observer *content.Observer) string {
	change, err := observer.Next(t.Context())
	require.NoError(t, err)
	return fmt.Sprint(change.URIs)
}

func TestSavepoints_AgreeWithSQLite(t *testing.T) {
	const table = "CREATE TABLE t(v UNIQUE)"
	path, plainPath := makeFile(t, table), makeFile(t, table)
	o, plain := serveFile(t, path), plainDB(t, plainPath)
	statements := []string{
		"SAVEPOINT a", "savepoint [B]", "SAVEPOINT s0", "RELEASE A", "RELEASE SAVEPOINT b", "RELEASE s0", "RELEASE statement",
		"ROLLBACK TO a", "ROLLBACK TRANSACTION TO SAVEPOINT 'b'", "ROLLBACK TO s0", "DELETE FROM t WHERE v % 3 = 0",
		"INSERT INTO t SELECT count(*) FROM t", "INSERT INTO t SELECT coalesce(max(v), 0) + 1 FROM t", "SELECT v FROM t ORDER BY v",
	}
	random := rand.New(rand.NewPCG(1, 2))
	for round := range 60 {
		tx, ctx := o.begin(t.Context(), content.TxOptions{Deferred: round%2 == 0})
		plainTx, err := plain.Begin()
		require.NoError(t, err)
		for range 25 {
			statement := statements[random.IntN(len(statements))]
			_, want, wantErr := drainPlain(plainTx.Query(statement))
			_, got, err := drain(o.QuerySQL(ctx, root, statement))
			require.Equal(t, wantErr != nil, err != nil, "%s: %v, and SQLite says %v", statement, err, wantErr)
			require.Equal(t, want, got, statement)
		}
		require.NoError(t, errors.Join(tx.Commit(ctx), plainTx.Commit()))
	}
}

func TestSavepoints_HideWhatTheyUndoFromObservers(t *testing.T) {
	o := serveFile(t, makeFile(t, family))
	observer := o.observe()
	tx, ctx := o.begin(t.Context(), content.TxOptions{})
	o.run(ctx, "SAVEPOINT a", "DELETE FROM parent", "ROLLBACK TO a", "UPDATE parent SET name = 'c' WHERE id = 2")

	inner, nested := o.begin(ctx, content.TxOptions{})
	_ = o.refuses(nested, "RELEASE a", errcode.NotFound, "no such savepoint")
	require.NoError(t, inner.Commit(nested))
	require.NoError(t, tx.Commit(ctx))
	assert.Equal(t, "[content://db/parent/2]", nextURIs(t, observer))
}

func TestDeferred_TakesTheLockAtTheFirstWrite(t *testing.T) {
	o := serveFile(t, makeFile(t, family))
	first, inFirst := o.begin(t.Context(), content.TxOptions{Deferred: true})
	stale, inStale := o.begin(t.Context(), content.TxOptions{Deferred: true})
	_, nested := o.begin(inStale, content.TxOptions{})
	assert.Equal(t, "2", o.run(nested, "SELECT count(*) FROM parent"))
	o.sql("INSERT INTO parent(name) VALUES ('c')") // neither keeps it waiting

	assert.Equal(t, "2", o.run(nested, "SELECT count(*) FROM parent"))
	err := o.refuses(nested, "DELETE FROM child", errcode.Busy, "database is locked")
	assert.Equal(t, 517, errcode.SQLiteCode(err))
	require.NoError(t, stale.Rollback())

	assert.Equal(t, "2", o.run(inFirst, "SELECT count(*) FROM parent", "DELETE FROM parent WHERE id = 3", "SELECT count(*) FROM parent"))
	assert.Equal(t, "3", o.sql("SELECT count(*) FROM parent"))
	require.NoError(t, first.Commit(inFirst))
	assert.Equal(t, "2", o.sql("SELECT count(*) FROM parent"))
}

func TestDeferred_LosesNoUpdate(t *testing.T) {
	const clients, each = 4, 25
	o := serveFile(t, makeFile(t, "CREATE TABLE t(n); INSERT INTO t VALUES (0)"))
	increment := func() error {
		tx, ctx := o.begin(t.Context(), content.TxOptions{Deferred: true})
		defer func() { _ = tx.Rollback() }()
		_, rows, err := drain(o.QuerySQL(ctx, root, "SELECT n + 1 FROM t"))
		if err == nil {
			_, _, err = drain(o.QuerySQL(ctx, root, "UPDATE t SET n = ?", rows[0][0]))
		}
		if err != nil {
			return err
		}
		return tx.Commit(ctx)
	}
	var all sync.WaitGroup
	for range clients {
		all.Go(func() {
			for done := 0; done < each; {
				if err := increment(); err == nil {
					done++
				} else if !assert.ErrorIs(t, err, errcode.Busy) {
					return
				}
			}
		})
	}
	all.Wait()
	assert.Equal(t, fmt.Sprint(clients*each), o.sql("SELECT n FROM t"))
}

func TestResults_CarryDeclaredTypesAndSQLiteCodes(t *testing.T) {
	o := serveFile(t, makeFile(t, family))
	types := func(c *cursor.Cursor, err error) []string {
		require.NoError(t, err)
		defer c.Close()
		return c.DeclaredTypes()
	}
	assert.Equal(t, []string{"INTEGER", "TEXT", "DATETIME"}, types(o.Query(t.Context(), root+"/parent", content.Query{})))
	assert.Equal(t, []string{"DATETIME", ""}, types(o.QuerySQL(t.Context(), root, "SELECT born, id + 1 FROM parent")))
	assert.Equal(t, []string{"DATETIME"}, types(o.QuerySQL(t.Context(), root, "UPDATE parent SET born = 1 RETURNING born")))

	assert.Equal(t, 2067, errcode.SQLiteCode(o.refuses(t.Context(), "UPDATE parent SET name = 'a'", errcode.Constraint, "UNIQUE")))
	_, err := o.Insert(t.Context(), root+"/child", content.Values{"parent": 9})
	assert.Equal(t, 787, errcode.SQLiteCode(err))
}

func TestClients_HaveCountsOfTheirOwn(t *testing.T) {
	a := serveFile(t, makeFile(t, family+`; CREATE TABLE log(n); CREATE TRIGGER logs AFTER DELETE ON child BEGIN
		UPDATE parent SET born = 1 WHERE 0; INSERT INTO log VALUES (changes()); END`))
	b := newOwner(t, a.dir)
	const counts = "SELECT last_insert_rowid(), changes(), total_changes()"
	a.sql("INSERT INTO parent(name) VALUES ('c'), ('d')")
	assert.Equal(t, "0 0 0", b.sql(counts))
	b.sql("INSERT INTO parent VALUES (70, 'e', NULL)")
	assert.Equal(t, "4 2 2", a.sql(counts))
	assert.Equal(t, "4", a.sql("INSERT INTO child VALUES (last_insert_rowid()) RETURNING parent"))

	tx, ctx := b.begin(t.Context(), content.TxOptions{})
	assert.Equal(t, "70 1 1", b.run(ctx, counts))
	assert.Equal(t, "0", b.run(ctx, "DELETE FROM child WHERE parent = 1", "SELECT n FROM log"), "a trigger counts its own statements")
	require.NoError(t, tx.Commit(ctx))
}

func TestClients_DoNotLearnAHiddenRowID(t *testing.T) {
	everyone := []string{"*"}
	o := hostHere(t, newProvider(t, family), content.Policy{
		Read: everyone, Write: everyone, Rules: []content.Rule{{Path: "parent", HideColumns: []string{"id"}}},
	})
	g := o.guest(1234)
	g.gets(root+"/parent", request{Do: "insert", Path: "/parent", Values: content.Values{"name": "c"}})
	g.gets("0", request{Do: "sql", SQL: "SELECT last_insert_rowid()"})
}

func TestSchema_ChangesNeedTheOptionAndTheOwner(t *testing.T) {
	statements := []string{
		"CREATE TABLE t(v)", "CREATE INDEX i ON t(v)", "ALTER TABLE t ADD w", "CREATE VIEW v AS SELECT * FROM t",
		"CREATE TRIGGER g AFTER INSERT ON t BEGIN SELECT 1; SELECT 2; END", "ANALYZE", "REINDEX", "DROP VIEW v", "DROP TABLE t", "VACUUM",
		"PRAGMA user_version = 3", "PRAGMA foreign_keys = OFF", "PRAGMA integrity_check", "PRAGMA foreign_key_check(child)",
		"PRAGMA optimize", "PRAGMA wal_checkpoint(TRUNCATE)",
	}
	everyone := []string{"*"}
	t.Run("without the option", func(t *testing.T) {
		closed := hostHere(t, newProvider(t, family), content.Policy{})
		for _, statement := range statements {
			_ = closed.refuses(t.Context(), statement, errcode.Denied, "--allow-schema")
		}
	})
	open := withSchema(t, family, content.Policy{Read: everyone, Write: everyone})
	for _, statement := range statements {
		open.sql(statement)
	}
	assert.Equal(t, "3", open.sql("PRAGMA main.user_version;"))
	assert.Equal(t, "ok", open.sql("PRAGMA quick_check"))
	g := open.guest(1234)
	for _, statement := range append(statements, "PRAGMA page_count") {
		assert.Contains(t, g.fails(errcode.Denied, request{Do: "sql", SQL: statement}), "own user")
	}
}

func TestSchema_WhatWouldHarmOthersIsRefused(t *testing.T) {
	o := withSchema(t, family, content.Policy{})
	for _, statement := range []string{
		"ATTACH ':memory:' AS other", "VACUUM INTO 'copy.db'", "PRAGMA journal_mode = DELETE", "PRAGMA locking_mode = EXCLUSIVE",
		"PRAGMA writable_schema = 1", "PRAGMA recursive_triggers(ON)", "PRAGMA max_page_count = 1", "PRAGMA schema_version = 1",
		"PRAGMA hard_heap_limit = 1", "PRAGMA optimize; PRAGMA query_only = 1",
	} {
		_ = o.refuses(t.Context(), statement, errcode.Denied, "")
	}
	for _, statement := range []string{"CREATE TEMP TABLE t(v)", "create table if not exists [temp].t(v)", "CREATE TEMPORARY VIEW v AS SELECT 1"} {
		_ = o.refuses(t.Context(), statement, errcode.Unsupported, "temporary")
	}
	_ = o.refuses(t.Context(), "PRAGMA user_version = 4294967296", errcode.Invalid, "32-bit")
	_ = o.refuses(t.Context(), "CREATE TABLE a(v); CREATE TABLE b(v)", errcode.Invalid, "one statement")
	o.sql("CREATE TABLE temp(temp)")
	o.sql("CREATE VIEW v AS SELECT temp.temp FROM temp")
}

func TestPragmas_AnswerWithWhatIsInForce(t *testing.T) {
	o := serveFile(t, makeFile(t, family))
	for statement, want := range map[string]string{
		"PRAGMA journal_mode=WAL": "wal", "PRAGMA busy_timeout = 1;": "5000", "pragma synchronous(OFF) ; -- fast": "2",
		"PRAGMA cache_size = -64000": "-2000", "PRAGMA mmap_size = 1000000": "0", "PRAGMA foreign_keys": "1",
		"PRAGMA foreign_keys = ON": "", "PRAGMA locking_mode = normal": "normal", "PRAGMA user_version": "0",
	} {
		assert.Equal(t, want, o.sql(statement), statement)
	}
}

func TestSchema_ChangesInATransactionAndIsAnnounced(t *testing.T) {
	o := withSchema(t, family, content.Policy{})
	observer := o.observe()
	undone, ctx := o.begin(t.Context(), content.TxOptions{})
	o.run(ctx, "CREATE TABLE t(k TEXT PRIMARY KEY)", "PRAGMA user_version = 9", "INSERT INTO t VALUES ('a')")
	_ = o.refuses(t.Context(), "SELECT * FROM t", errcode.NotFound, "no table")
	require.NoError(t, undone.Rollback())

	tx, ctx := o.begin(t.Context(), content.TxOptions{Deferred: true})
	o.run(ctx, "CREATE TABLE t(k TEXT PRIMARY KEY)", "SAVEPOINT a", "ALTER TABLE t ADD v", "SELECT v FROM t", "ROLLBACK TO a")
	_ = o.refuses(ctx, "SELECT v FROM t", errcode.NotFound, "no such column")
	require.NoError(t, tx.Commit(ctx))
	assert.Equal(t, "[content://db]", nextURIs(t, observer))
	assert.Equal(t, "0", o.sql("PRAGMA user_version"))

	o.sql("INSERT INTO t VALUES ('b')")
	assert.Equal(t, "[content://db/t/b]", nextURIs(t, observer))
	o.sql("PRAGMA user_version = -1")
	assert.Equal(t, "[content://db]", nextURIs(t, observer))
}

func TestForeignKeys_AreSetForOneClient(t *testing.T) {
	rebuild := []string{
		"CREATE TABLE next(id INTEGER PRIMARY KEY)", "INSERT INTO next SELECT id FROM parent", "DROP TABLE parent",
		"ALTER TABLE next RENAME TO parent", "SELECT count(*) FROM child",
	}
	a := withSchema(t, family, content.Policy{})
	b := newOwner(t, a.dir)
	tx, ctx := a.begin(t.Context(), content.TxOptions{})
	assert.Equal(t, "1", a.run(ctx, "PRAGMA foreign_keys = OFF", "PRAGMA foreign_keys"), "as in SQLite, a transaction ignores it")
	assert.Equal(t, "2", a.run(ctx, rebuild...), "a client that has not set the pragma loses no rows")
	_ = a.refuses(ctx, "INSERT INTO child VALUES (9)", errcode.Constraint, "FOREIGN KEY")
	require.NoError(t, tx.Commit(ctx))

	assert.Equal(t, "0", a.run(t.Context(), "PRAGMA foreign_keys = OFF", "INSERT INTO child VALUES (9)", "PRAGMA foreign_keys"))
	assert.Equal(t, "1", b.sql("PRAGMA foreign_keys"))
	_ = b.refuses(t.Context(), "INSERT INTO child VALUES (9)", errcode.Constraint, "FOREIGN KEY")
	assert.Equal(t, "3", a.run(t.Context(), rebuild...))
	assert.Equal(t, "1", b.run(t.Context(), append([]string{"PRAGMA foreign_keys = ON"}, rebuild...)...), "one that asks for cascades gets them")
}

func TestSchema_ChangesNeverWidenThePolicy(t *testing.T) {
	o := withSchema(t, `CREATE TABLE secret(v); CREATE TABLE member(uid, since); CREATE TABLE person(name, ssn, uid);
		INSERT INTO secret VALUES (1); INSERT INTO person VALUES ('a', 'x', 1234); INSERT INTO member VALUES (1234, 0)`,
		content.Policy{Read: []string{"*"}, Rules: []content.Rule{
			{Path: "secret", Hidden: true},
			{Path: "person", HideColumns: []string{"SSN"}, Filter: "uid IN (SELECT uid FROM member)"},
		}})
	for _, statement := range []string{
		"ALTER TABLE Secret RENAME TO open", "ALTER TABLE main.[person] RENAME TO open;", "ALTER TABLE member RENAME TO open",
		"ALTER TABLE person RENAME ssn TO open", "ALTER TABLE person RENAME COLUMN `uid` TO open", "ALTER TABLE member RENAME uid TO open",
		"ALTER TABLE member DROP COLUMN uid", "ALTER TABLE member ADD uid INT", "ALTER TABLE member RENAME since TO uid",
	} {
		_ = o.refuses(t.Context(), statement, errcode.Denied, "relies on that name")
	}
	o.run(t.Context(), "ALTER TABLE person RENAME name TO label", "ALTER TABLE member DROP since", "CREATE VIEW peek AS SELECT * FROM secret")
	g := o.guest(1234)
	g.gets("a 1234", request{Path: "/person"})
	g.fails(errcode.NotFound, request{Path: "/peek"})

	o.run(t.Context(), "DROP TABLE member", "CREATE TABLE member(other)", "INSERT INTO member VALUES (1)")
	assert.Contains(t, g.fails(errcode.Denied, request{Path: "/person"}), "no longer fits", "uid now means the person's own")
	o.run(t.Context(), "DROP TABLE member", "CREATE TABLE member(more, uid)", "INSERT INTO member VALUES (0, 1234)")
	g.gets("a 1234", request{Path: "/person"})

	o.sql("ALTER TABLE person DROP ssn")
	assert.Contains(t, g.fails(errcode.Denied, request{Path: "/person"}), "no longer fits")
}
