package interop

import (
	"database/sql"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	_ "github.com/transom/transom/gocore/sqldriver"
)

func insertOp(values content.Values) content.Op {
	return content.Op{Kind: content.OpInsert, URI: notes, Values: values}
}

func TestWrite_OneAtATime(t *testing.T) {
	s := serve(t)
	uri, err := s.Insert(s.ctx, notes, content.Values{"id": wide, "title": "a"})
	require.NoError(t, err)
	require.Equal(t, fmt.Sprint(notes, "/", wide), uri.String())
	n, err := s.Update(s.ctx, uri.String(), content.Values{"title": "é\x00b"}, content.Where{})
	require.NoError(t, err)
	require.Equal(t, 1, n)
	require.Equal(t, []string{"é\x00b"}, s.titles())
	n, err = s.Delete(s.ctx, items, content.Where{Selection: "id > ?", Args: []any{10}})
	require.NoError(t, err)
	require.Equal(t, itemCount-10, n)
}

func TestWrite_Batch(t *testing.T) {
	s := serve(t)
	again := insertOp(content.Values{"title": "a"})
	again.MayFail = true
	results, err := s.Apply(s.ctx,
		insertOp(content.Values{"id": 41, "title": "a"}),
		insertOp(content.Values{"title": "b", "parent": content.Ref{Index: 0}}),
		again,
		content.Op{Kind: content.OpAssert, URI: notes, Where: content.Where{Selection: "parent = 41"}, Expect: new(1)})
	require.NoError(t, err)
	require.Equal(t, notes+"/42", results[1].URI.String())
	require.ErrorIs(t, results[2].Err, errcode.Constraint)
	require.Equal(t, 1, results[3].Count)

	_, err = s.Apply(s.ctx, insertOp(content.Values{"title": "c"}), content.Op{Kind: content.OpDelete, URI: notes, Expect: new(9)})
	require.ErrorIs(t, err, errcode.Assert)
	var failed *content.OpError
	require.ErrorAs(t, err, &failed)
	require.Equal(t, 1, failed.Index)
	require.Equal(t, []string{"a", "b"}, s.titles())
}

func TestWrite_BulkInsert(t *testing.T) {
	s := serve(t)
	var want []string
	load := func(titles ...string) (int, error) {
		rows := cursor.NewMatrix("title")
		for _, title := range titles {
			require.NoError(t, rows.Add(title))
		}
		return s.BulkInsert(s.ctx, notes, rows)
	}
	for _, count := range []int{3, 30_000} { // one page, and many
		from := len(want)
		for i := range count {
			want = append(want, fmt.Sprintf("%0100d", from+i))
		}
		n, err := load(want[from:]...)
		require.NoError(t, err)
		require.Equal(t, count, n)
	}
	_, err := load("new", want[0])
	require.ErrorIs(t, err, errcode.Constraint)
	var failed *content.OpError
	require.ErrorAs(t, err, &failed)
	require.Equal(t, 1, failed.Index)
	require.Equal(t, want, s.titles())
}

func TestWrite_Transaction(t *testing.T) {
	s := serve(t)
	begin := func(title string) *content.Tx {
		tx, err := s.Begin(s.ctx, root, content.TxOptions{})
		require.NoError(t, err)
		uri, err := s.Insert(tx.Context(s.ctx), notes, content.Values{"title": title})
		require.NoError(t, err)
		c, err := s.Query(tx.Context(s.ctx), uri.String(), content.Query{})
		require.NoError(t, err)
		defer c.Close()
		require.True(t, c.Next())
		require.Equal(t, title, c.Text(1))
		require.Empty(t, s.titles(), "it is seen outside the transaction")
		return tx
	}
	require.NoError(t, begin("undone").Rollback())
	require.NoError(t, begin("kept").Commit(s.ctx))
	require.Equal(t, []string{"kept"}, s.titles())
}

func TestDriver_RunsWholeStatements(t *testing.T) {
	s := serve(t)
	db, err := sql.Open("transom", root+"?dir="+s.dir)
	require.NoError(t, err)
	defer db.Close()

	var count, most int64
	require.NoError(t, db.QueryRow("/* all */ WITH v AS (SELECT big FROM items WHERE id > :n) SELECT count(*), max(big) FROM v",
		sql.Named("n", 10)).Scan(&count, &most))
	require.Equal(t, []int64{itemCount - 10, itemCount * wide}, []int64{count, most})

	result, err := db.Exec("INSERT INTO notes (id, title) VALUES (1, 'a'), (?, 'b')", wide)
	require.NoError(t, err)
	id, err := result.LastInsertId()
	require.NoError(t, err)
	count, err = result.RowsAffected()
	require.NoError(t, err)
	require.Equal(t, []int64{wide, 2}, []int64{id, count})
	_, err = db.Exec("UPDATE notes SET title = 'same'")
	require.ErrorIs(t, err, errcode.Constraint)

	for _, end := range []func(*sql.Tx) error{(*sql.Tx).Rollback, (*sql.Tx).Commit} {
		tx, err := db.Begin()
		require.NoError(t, err)
		var title string
		require.NoError(t, tx.QueryRow("UPDATE notes SET title = title || '!' WHERE id = 1 RETURNING title").Scan(&title))
		require.Equal(t, "a!", title)
		require.NoError(t, end(tx))
	}
	require.Equal(t, []string{"a!", "b"}, s.titles())
}

func TestObserver_HearsWrites(t *testing.T) {
	s := serve(t)
	o, err := s.Observe(s.ctx, notes, content.ObserveOptions{Descendants: true, Self: true})
	require.NoError(t, err)
	defer o.Close()

	uri, err := s.Insert(s.ctx, notes, content.Values{"title": "a"})
	require.NoError(t, err)
	change, err := o.Next(s.ctx)
	require.NoError(t, err)
	require.Equal(t, content.Change{URIs: []content.URI{uri}, Flags: content.Inserted}, change)

	_, err = s.Delete(o.Context(s.ctx), uri.String(), content.Where{})
	require.NoError(t, err)
	change, err = o.Next(s.ctx)
	require.NoError(t, err)
	require.Equal(t, content.Change{URIs: []content.URI{uri}, Flags: content.Deleted, Self: true}, change)
}
