package main

import (
	"context"
	"database/sql"
	"os/exec"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/internal/testenv"
)

const items = "content://articles/item"

// A world is one server and two hosts. Each test starts with the articles 1 A,
// 2 B and 3 C, and an observer on the far host.
type world struct {
	*testing.T
	ctx       context.Context
	db        *sql.DB
	near, far *content.Resolver
	nearEnv   string
	observer  *content.Observer
}

func TestPostgres(t *testing.T) {
	connection := startServer(t)
	w := world{db: connectDirectly(t, connection)}
	w.near, w.nearEnv = startHost(t, connection)
	w.far, _ = startHost(t, connection)
	var err error
	w.observer, err = w.far.Observe(t.Context(), items, content.ObserveOptions{Descendants: true})
	require.NoError(t, err)
	defer w.observer.Close()

	for name, test := range map[string]func(world){
		"queries":                      world.queries,
		"many windows on one snapshot": world.manyWindows,
		"writes are heard afar":        world.writes,
		"text stays text":              world.text,
		"batches are atomic":           world.batches,
		"a lost listener comes back":   world.lostListener,
		"the articles client":          world.client,
	} {
		t.Run(name, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
			defer cancel()
			w.T, w.ctx = t, ctx
			w.reset()
			test(w)
		})
	}
}

func (w world) exec(statements string) {
	_, err := w.db.ExecContext(w.ctx, statements)
	require.NoError(w, err)
}

// reset returns when the observer has heard all that came before.
func (w world) reset() {
	w.exec(`TRUNCATE articles RESTART IDENTITY; INSERT INTO articles(title, url) VALUES ('A', 'u'), ('B', NULL), ('C', 'u'); NOTIFY articles, 'DELETE end'`)
	for heard := false; !heard; {
		change, err := w.observer.Next(w.ctx)
		require.NoError(w, err)
		heard = change.URIs[len(change.URIs)-1].Segment(1) == "end"
	}
}

func (w world) hears(flags content.Flags, uri string) {
	w.Helper()
	change, err := w.observer.Next(w.ctx)
	require.NoError(w, err)
	assert.Equal(w, content.Change{URIs: []content.URI{content.MustParseURI(uri)}, Flags: flags}, change)
}

func (w world) titles(uri string, q content.Query) (all string) {
	w.Helper()
	q.Projection = []string{"Title"}
	c, err := w.far.Query(w.ctx, uri, q)
	require.NoError(w, err)
	defer c.Close()
	for title, err := range cursor.All[string](c) {
		require.NoError(w, err)
		all += title
	}
	return all
}

func (w world) queries() {
	for want, q := range map[string]content.Query{
		"ABC": {},
		"C":   {Selection: "_id>=? and url is not null", Args: []any{2}},
		"A":   {Selection: "title LIKE ?", Args: []any{"a%"}},
		"BCA": {SortOrder: "url, _id desc"},
		"B":   {Limit: 1, Offset: 1},
	} {
		assert.Equal(w, want, w.titles(items, q))
	}
	assert.Equal(w, "B", w.titles(items+"/2", content.Query{}))
	_, err := w.far.Query(w.ctx, items, content.Query{Distinct: true})
	assert.ErrorIs(w, err, errcode.Unsupported)
	_, err = w.far.Query(w.ctx, items+"/x", content.Query{})
	assert.ErrorIs(w, err, errcode.NotFound)
}

func (w world) manyWindows() {
	w.exec(`SET LOCAL session_replication_role = replica; -- no triggers
		INSERT INTO articles(title, abstract) SELECT n, repeat('x', 500) FROM generate_series(4, 20000) n`)
	c, err := w.near.Query(w.ctx, items, content.Query{})
	require.NoError(w, err)
	defer c.Close()
	w.exec(`SET LOCAL session_replication_role = replica; DELETE FROM articles WHERE _id % 2 = 0`)
	for _, pos := range []int{19_999, 1, 10_001} {
		require.True(w, c.MoveTo(pos), c.Err())
		assert.EqualValues(w, pos+1, c.Int64(0))
	}
}

func (w world) writes() {
	item, err := w.near.Insert(w.ctx, items, content.Values{"title": "D"})
	require.NoError(w, err)
	assert.Equal(w, items+"/4", item.String())
	w.hears(content.Inserted, items+"/4")

	n, err := w.near.Update(w.ctx, items, content.Values{"title": "b", "url": nil}, content.Where{Selection: "title = ?", Args: []any{"B"}})
	require.NoError(w, err)
	assert.Equal(w, 1, n)
	w.hears(content.Updated, items+"/2")

	_, err = w.near.Delete(w.ctx, items+"/1", content.Where{})
	require.NoError(w, err)
	w.hears(content.Deleted, items+"/1")
	assert.Equal(w, "bCD", w.titles(items, content.Query{}))

	w.exec(`TRUNCATE articles`)
	w.hears(content.Deleted, items)
}

func (w world) text() {
	for _, text := range []string{
		"1 = 1", "title = ? OR true", "title = ?; DELETE FROM articles", "title = ? --", "(SELECT version())",
		"current_user", "current_user = ?", `title" = ?`, "title = $1", "title = ? AND ", "title\x00", "title = ? AND url = ?",
	} {
		where := content.Where{Selection: text, Args: []any{"A"}}
		_, projection := w.near.Query(w.ctx, items, content.Query{Projection: []string{text}})
		_, order := w.near.Query(w.ctx, items, content.Query{SortOrder: text})
		_, selection := w.near.Delete(w.ctx, items, where)
		_, column := w.near.Update(w.ctx, items, content.Values{text: "x"}, content.Where{})
		for _, err := range []error{projection, order, selection, column} {
			assert.Contains(w, []errcode.Code{errcode.Invalid, errcode.NotFound}, errcode.Of(err), "%q: %v", text, err)
		}
	}
	const odd = `'); DELETE FROM articles; -- $1 ? \`
	_, err := w.near.Insert(w.ctx, items, content.Values{"title": odd})
	require.NoError(w, err)
	assert.Equal(w, "ABC"+odd, w.titles(items, content.Query{}))
}

func (w world) batches() {
	null := content.Op{Kind: content.OpInsert, URI: items, Values: content.Values{"title": nil}}
	_, err := w.near.Apply(w.ctx, content.Op{Kind: content.OpDelete, URI: items}, null)
	assert.ErrorIs(w, err, errcode.Constraint)

	null.MayFail = true
	results, err := w.near.Apply(w.ctx, null,
		content.Op{Kind: content.OpAssert, URI: items + "/3", Values: content.Values{"title": "C"}, Expect: new(1)},
		content.Op{Kind: content.OpDelete, URI: items + "/3"})
	require.NoError(w, err)
	assert.ErrorIs(w, results[0].Err, errcode.Constraint)
	w.hears(content.Deleted, items+"/3") // and nothing of the batch that was undone
	assert.Equal(w, "AB", w.titles(items, content.Query{}))
}

func (w world) lostListener() {
	w.exec(`SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE query = 'LISTEN articles'`)
	w.hears(0, items)
	w.exec(`DELETE FROM articles WHERE _id = 1`)
	w.hears(content.Deleted, items+"/1")
	testenv.Eventually(w, "both hosts listen again", func() bool {
		var n int
		require.NoError(w, w.db.QueryRow(`SELECT count(*) FROM pg_stat_activity WHERE query = 'LISTEN articles' AND state = 'idle'`).Scan(&n))
		return n == 2
	})
}

func (w world) client() {
	cmd := exec.CommandContext(w.ctx, testenv.Build(w, "./examples/articles/client", "CGO_ENABLED=0"), "D")
	cmd.Env = []string{w.nearEnv}
	out, err := cmd.CombinedOutput()
	require.NoError(w, err, "%s", out)
	assert.Contains(w, string(out), "added "+items+"/4\n")
	assert.Contains(w, string(out), "1 \"A\"\n2 \"B\"\n3 \"C\"\n4 \"D\"\n")
}
