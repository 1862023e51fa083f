package engine

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/caller"
	"github.com/transom/transom/gocore/internal/commit"
	"github.com/transom/transom/internal/testenv"
)

// A recorder keeps changes as text, such as "INSERT t [[1]]" or "DELETE t *".
type recorder struct {
	mu   sync.Mutex
	seen []string
}

func record(db *DB) *recorder {
	r := new(recorder)
	db.Watch(func(record commit.Record) {
		r.mu.Lock()
		defer r.mu.Unlock()
		for _, e := range record.Edits {
			keys := "*"
			if e.Keys != nil {
				keys = fmt.Sprint(e.Keys)
			}
			if e.Verb == commit.Anything {
				r.seen = append(r.seen, "anything")
			} else {
				r.seen = append(r.seen, fmt.Sprint(e.Verb, " ", e.Table, " ", keys))
			}
		}
	})
	return r
}

func (r *recorder) take() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	seen := slices.Sorted(slices.Values(r.seen))
	r.seen = nil
	return strings.Join(seen, "; ")
}

func (r *recorder) awaitAnything(t *testing.T) {
	t.Helper()
	testenv.Eventually(t, "a notice of an outside write", func() bool { return strings.Contains(r.take(), "anything") })
}

func TestWatch_WhatEachStatementAnnounces(t *testing.T) {
	const keyed = "CREATE TABLE w(a, b, v, PRIMARY KEY(b, a)) WITHOUT ROWID; INSERT INTO w VALUES (1, 'x', 0), (2, 'y', 0);"
	const unique = "CREATE TABLE u(id INTEGER PRIMARY KEY, name UNIQUE %s); INSERT INTO u VALUES (1, 'a');"
	for _, c := range []struct{ name, schema, sql, want string }{
		{"insert", numbers(2), "INSERT INTO n(v) VALUES (1), (2)", "INSERT n [[3] [4]]"},
		{"no rows", numbers(2), "UPDATE n SET id = 1 WHERE 0", ""},
		{"no key", "CREATE TABLE t(v)", "INSERT INTO t VALUES ('a')", "INSERT t [[1]]"},
		{"delete without where", numbers(2), "DELETE FROM n", "DELETE n [[1] [2]]"},
		{"many rows", numbers(10000), "UPDATE n SET v = ''", "UPDATE n *"},
		{"moved rowid", numbers(2), "UPDATE n SET rowid = 9 WHERE id = 1 RETURNING v", "UPDATE n *"},
		{"without rowid", keyed, "UPDATE w SET v = 1 WHERE a = 1", "UPDATE w [[x 1]]"},
		{"without rowid, all", keyed, "DELETE FROM w", "DELETE w [[x 1] [y 2]]"},
		{"moved key", keyed, "UPDATE w SET b = 'z' WHERE a = 1", "UPDATE w [[z 1] [x 1]]"},
		{"odd names", `CREATE TABLE "it's ""x"""("a b" BLOB PRIMARY KEY)`, `INSERT INTO "it's ""x""" VALUES (x'01'), (1.5), (NULL)`, `INSERT it's "x" [[[1]] [1.5] [<nil>]]`},
		{"replace by key", keyed, "REPLACE INTO w VALUES (1, 'x', 5)", "INSERT w [[x 1]]"},
		{"replace by index", fmt.Sprintf(unique, ""), "REPLACE INTO u VALUES (2, 'a')", "DELETE u *; INSERT u [[2]]"},
		{"replace by default", fmt.Sprintf(unique, "ON CONFLICT REPLACE"), "INSERT INTO u VALUES (2, 'a')", "DELETE u *; INSERT u [[2]]"},
		{"replace by collation", "CREATE TABLE t(k PRIMARY KEY COLLATE NOCASE); INSERT INTO t VALUES ('a')", "REPLACE INTO t VALUES ('A')", "DELETE t *; INSERT t [[A]]"},
		{"the function replace", fmt.Sprintf(unique, ""), "UPDATE u SET name = replace (name, 'a', 'b')", "UPDATE u [[1]]"},
		{"upsert", fmt.Sprintf(unique, ""), "INSERT INTO u VALUES (2, 'a') ON CONFLICT DO UPDATE SET name = 'b'", "UPDATE u [[1]]"},
		{"cascade", family, "DELETE FROM parent", "DELETE child [[7]]; DELETE parent [[1]]"},
		{"keyed cascade", keyed + `CREATE TABLE c(k PRIMARY KEY, b, a, FOREIGN KEY(b, a) REFERENCES w ON DELETE CASCADE ON UPDATE SET NULL);
			INSERT INTO c VALUES ('k', 'x', 1)`, "DELETE FROM w WHERE a = 1", "DELETE c [[k]]; DELETE w [[x 1]]"},
		{"keyed set null", keyed + `CREATE TABLE c(k PRIMARY KEY, b, a, FOREIGN KEY(b, a) REFERENCES w ON DELETE SET NULL);
			INSERT INTO c VALUES ('k', 'x', 1)`, "DELETE FROM w WHERE a = 1", "DELETE w [[x 1]]; UPDATE c [[k]]"},
		{"keyed upsert", keyed, "INSERT INTO w VALUES (1, 'x', 0) ON CONFLICT DO UPDATE SET v = 1", "UPDATE w [[x 1]]"},
		{"keyed trigger", numbers(1) + keyed + "CREATE TRIGGER g AFTER DELETE ON n BEGIN INSERT INTO w VALUES (3, 'z', 0); END",
			"DELETE FROM n", "DELETE n [[1]]; INSERT w [[z 3]]"},
		{"trigger", numbers(1) + fmt.Sprintf(unique, "") + "CREATE TRIGGER g AFTER DELETE ON n BEGIN REPLACE INTO u VALUES (5, 'a'); END",
			"DELETE FROM n", "DELETE n [[1]]; DELETE u *; INSERT u [[5]]"},
		{"views", numbers(1) + "CREATE VIEW a AS SELECT count(*) FROM N; CREATE VIEW b AS SELECT * FROM a; CREATE VIEW c AS SELECT 1",
			"DELETE FROM n", "DELETE a *; DELETE b *; DELETE n [[1]]"},
		{"view by a silent join", numbers(1) + `CREATE TABLE "m m"(id); CREATE VIEW j AS SELECT v FROM n JOIN [M m] USING (id)`,
			`INSERT INTO "m m" VALUES (1)`, "INSERT j *; INSERT m m [[1]]"},
		{"virtual table", "CREATE VIRTUAL TABLE r USING rtree(id, lo, hi)", "INSERT INTO r VALUES (1, 2, 3)",
			"INSERT r *; INSERT r_node *; INSERT r_parent *; INSERT r_rowid *"},
		{"drop", keyed, "DROP TABLE w", "anything"},
		{"idle DDL", keyed, "CREATE TABLE IF NOT EXISTS w(a)", ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			for _, others := range []int{0, 40} { // with many, triggers are made only when needed
				db := open(t, keyedTables(others)+c.schema)
				r := record(db)
				exec(bg, t, db, c.sql)
				require.Equal(t, c.want, r.take())
			}
		})
	}
}

func TestWatch_OnlyWhatIsCommitted(t *testing.T) {
	db := open(t, "CREATE TABLE t(k TEXT PRIMARY KEY); CREATE TABLE n(id INTEGER PRIMARY KEY, v)")
	r := record(db)
	heard := 0
	stop := db.Watch(func(commit.Record) { heard++ })
	require.ErrorIs(t, db.Transact(bg, func(ctx context.Context) error {
		exec(ctx, t, db, "INSERT INTO t VALUES ('undone')")
		return errUndo
	}), errUndo)
	require.NoError(t, db.Transact(bg, func(ctx context.Context) error {
		exec(ctx, t, db, "INSERT INTO t VALUES ('a')")
		require.ErrorIs(t, db.Transact(ctx, func(ctx context.Context) error {
			_, err := db.InsertRows(ctx, stmtOf("INSERT INTO n VALUES (?, ?)"), &counting{rows: 500})
			require.NoError(t, err)
			return errUndo
		}), errUndo)
		exec(ctx, t, db, "INSERT INTO n VALUES (1, 1)")
		for _, sql := range []string{"INSERT INTO t VALUES ('b'), ('a')", "INSERT OR FAIL INTO t VALUES ('c'), ('a')"} {
			_, err := db.Exec(ctx, stmtOf(sql))
			require.ErrorIs(t, err, errcode.Constraint)
		}
		require.Empty(t, r.take())
		return nil
	}))
	require.Equal(t, "INSERT n [[1]]; INSERT t [[a] [c]]", r.take())
	stop()
	exec(bg, t, db, "DELETE FROM n")
	require.Equal(t, 1, heard)
}

func TestWatch_NamesTheColumnsOfAnUpdate(t *testing.T) {
	db := open(t, `CREATE TABLE t(id INTEGER PRIMARY KEY, a, b, c); INSERT INTO t VALUES (1, 0, 0, 0);
		CREATE TRIGGER follow AFTER UPDATE OF b ON t BEGIN UPDATE t SET c = 1; END;
		CREATE TABLE g(a, b, twice AS (2 * a)); INSERT INTO g VALUES (1, 1)`)
	var edits []commit.Edit
	db.Watch(func(r commit.Record) { edits = r.Edits })
	for _, c := range []struct {
		sql  string
		want []string
	}{
		{"UPDATE t SET a = 1", []string{"a"}},
		{"UPDATE t SET b = 1", []string{"b", "c"}},
		{"UPDATE t SET c = 2; UPDATE t SET a = 2; UPDATE t SET b = 2 WHERE 0", []string{"a", "c"}},
		{"INSERT INTO t(id) VALUES (1) ON CONFLICT DO UPDATE SET a = 3", []string{"a"}},
		{"UPDATE g SET a = 2", []string{"a", "twice"}},
		{"UPDATE t SET a = 4; UPDATE t SET id = 2", nil},
	} {
		edits = nil
		_, err := db.Script(bg, c.sql)
		require.NoError(t, err)
		require.Len(t, edits, 1, c.sql)
		require.Equal(t, c.want, edits[0].Columns, c.sql)
	}
}

// A client is the caller.Call of an observer's writes.
type client struct {
	token int64
	state caller.SQLState
}

func (c *client) Origin() commit.Origin       { return commit.Origin{Token: c.token} }
func (*client) ShortBatchFor(any) bool        { return false }
func (c *client) SQLState() *caller.SQLState  { return &c.state }
func (c *client) Principal() caller.Principal { return caller.Principal{Owner: true} }
func (c *client) in(ctx context.Context) context.Context {
	return context.WithValue(ctx, caller.ContextKey{}, c)
}

func TestWatch_KeepsOriginsApartInATransaction(t *testing.T) {
	db := open(t, numbers(500))
	var edits []commit.Edit
	db.Watch(func(r commit.Record) { edits = r.Edits })
	require.NoError(t, db.Transact(bg, func(ctx context.Context) error {
		exec((&client{token: 1}).in(ctx), t, db, "DELETE FROM n WHERE id > 1")
		exec((&client{token: 2}).in(ctx), t, db, "DELETE FROM n")
		return nil
	}))
	require.Equal(t, []commit.Edit{
		{Origin: commit.Origin{Token: 1}, Verb: commit.Delete, Table: "n"},
		{Origin: commit.Origin{Token: 2}, Verb: commit.Delete, Table: "n", Keys: [][]any{{int64(1)}}},
	}, edits)
}

func TestWatch_RecordsComeInCommitOrder(t *testing.T) {
	const writers, each = 8, 200
	db := open(t, "CREATE TABLE t(id INTEGER PRIMARY KEY)")
	var heard atomic.Int64
	db.Watch(func(r commit.Record) {
		runtime.Gosched() // invites a later commit to overtake
		n := heard.Add(1)
		assert.Equal(t, commit.Record{Sequence: uint64(n), Edits: []commit.Edit{{Verb: commit.Insert, Table: "t", Keys: [][]any{{n}}}}}, r)
	})
	var all sync.WaitGroup
	for range writers {
		all.Go(func() {
			for range each {
				effect, err := db.Exec(bg, stmtOf("INSERT INTO t DEFAULT VALUES"))
				assert.NoError(t, err)
				assert.GreaterOrEqual(t, heard.Load(), effect.LastID, "a write returned before it was announced")
			}
		})
	}
	all.Wait()
	require.EqualValues(t, writers*each, heard.Load())
}

func TestWatch_BulkInsertLeavesTrackingWhole(t *testing.T) {
	db := open(t, "CREATE TABLE t(k PRIMARY KEY, v) WITHOUT ROWID")
	r := record(db)
	insert := stmtOf("INSERT INTO t VALUES (?, ?)")
	_, err := db.InsertRows(bg, insert, &counting{rows: 1000})
	require.NoError(t, err)
	require.Equal(t, "INSERT t *", r.take())
	_, err = db.InsertRows(bg, insert, &counting{rows: 1000})
	require.ErrorIs(t, err, errcode.Constraint)
	_, err = db.InsertRows(bg, insert, &counting{next: 1000, rows: 1002})
	require.NoError(t, err)
	require.Equal(t, "INSERT t [[1000] [1001]]", r.take())
}

func TestWatch_ListenerThatComesMidTransaction(t *testing.T) {
	db := open(t, numbers(1))
	var r *recorder
	require.NoError(t, db.Transact(bg, func(ctx context.Context) error {
		exec(ctx, t, db, "DELETE FROM n")
		r = record(db)
		return nil
	}))
	require.Equal(t, "anything", r.take())
}

func TestWatch_MoreTablesThanCCounts(t *testing.T) {
	var schema, inserts string
	for i := range 300 {
		schema += fmt.Sprintf("CREATE TABLE t%d(v);", i)
		inserts += fmt.Sprintf("INSERT INTO t%d VALUES (1);", i)
	}
	db := open(t, "BEGIN;"+schema+"COMMIT")
	r := record(db)
	_, err := db.Script(bg, inserts)
	require.NoError(t, err)
	require.Contains(t, r.take(), "anything")
}

func TestWatch_FollowsTheSchema(t *testing.T) {
	db := open(t, "CREATE TABLE t(k TEXT PRIMARY KEY)")
	r := record(db)
	exec(bg, t, db, "INSERT INTO t VALUES ('a')")
	outsider(t, db.Path())("BEGIN; DROP TABLE t; CREATE TABLE t(other, name TEXT PRIMARY KEY); COMMIT") // one notice
	r.awaitAnything(t)
	exec(bg, t, db, "INSERT INTO t VALUES (1, 'b')")
	require.Equal(t, "INSERT t [[b]]", r.take())

	exec(bg, t, db, "ALTER TABLE t RENAME TO u")
	exec(bg, t, db, "DELETE FROM u")
	require.Equal(t, "DELETE u [[b]]; anything", r.take())
	exec(bg, t, db, "DROP TABLE u")
	require.EqualValues(t, 0, one(bg, t, db, "SELECT count(*) FROM sqlite_master"))
}

func TestWatch_OtherProgramsWrites(t *testing.T) {
	for name, c := range map[string]struct {
		journal  string
		readOnly bool
	}{"writable": {"WAL", false}, "read-only WAL": {"WAL", true}, "read-only journal": {"DELETE", true}} {
		t.Run(name, func(t *testing.T) {
			path := makeFile(t, numbers(1)+"PRAGMA journal_mode = "+c.journal)
			db := openPath(t, path, func(o *Config) { o.ReadOnly = c.readOnly })
			r, other := record(db), outsider(t, path)
			for _, sql := range []string{"DELETE FROM n", "CREATE TABLE more(v)", "PRAGMA journal_mode = WAL; DROP TABLE n"} {
				other(sql)
				r.awaitAnything(t)
			}
			other("DROP TABLE more")
			schema, err := db.Schema(bg)
			require.NoError(t, err)
			require.Empty(t, schema.Tables)
		})
	}
}

func TestWatcher_TakesNoLockUnderARollbackJournal(t *testing.T) {
	db := open(t, numbers(1), readOnly)
	r, before := record(db), db.Stats()
	outsider(t, db.Path())("DELETE FROM n")
	r.awaitAnything(t)
	require.Equal(t, before.Calls, db.Stats().Calls)
	require.Equal(t, before.Looks, db.Stats().Looks)
}

func TestWatcher_LooksAreCountedApartFromCalls(t *testing.T) {
	db := open(t, numbers(1))
	r, before := record(db), db.Stats()
	outsider(t, db.Path())("DELETE FROM n")
	r.awaitAnything(t)
	require.Equal(t, before.Calls, db.Stats().Calls)
	require.Greater(t, db.Stats().Looks, before.Looks)
}
