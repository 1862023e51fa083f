package e2e

import (
	"context"
	"fmt"
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/sqlite"
)

// mixed has every storage class, and values that convert in odd ways, over many windows.
const mixed = `CREATE TABLE t(_id INTEGER PRIMARY KEY, value, padding);
	WITH RECURSIVE s(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM s LIMIT 300),
		v(value) AS (VALUES (NULL), (-9223372036854775808), (0.1), (9e999), ('010x'), (''), ('a' || char(0) || 'é'), (x''), (x'00ff'))
	INSERT INTO t SELECT NULL, value, printf('%0200d', i) FROM s, v`

const mixedRows = 300 * 9

// sources gives the table t as each kind of Source.
type sources struct {
	db  *sqlite.DB
	dir string
}

func (p sources) Query(ctx context.Context, uri content.URI, _ content.Query) (cursor.Source, error) {
	const all = "SELECT * FROM t"
	switch uri.Segment(0) {
	case "sqlite":
		return p.db.Query(ctx, all)
	case "sql":
		return cursor.FromQuery(ctx, p.db.SQL(), all)
	case "matrix":
		return p.matrix(ctx, all)
	case "merge":
		head, err := p.matrix(ctx, all+" WHERE _id < 1000")
		if err != nil {
			return nil, err
		}
		tail, err := p.db.Query(ctx, all+" WHERE _id >= 1000")
		if err != nil {
			return nil, err
		}
		return cursor.Merge(head, tail)
	case "wrap":
		src, err := p.db.Query(ctx, all+" UNION ALL SELECT 0, 0, 0")
		if err != nil {
			return nil, err
		}
		return cursor.Wrap(src, cursor.Hooks{
			Row:     func(_ context.Context, row *cursor.Row) (bool, error) { return row.Value(0) != int64(0), nil },
			Extras:  map[string]any{"wrapped": true},
			Respond: func(_ context.Context, extras map[string]any) (map[string]any, error) { return extras, nil },
		}), nil
	}
	return p.relayed(ctx)
}

func (p sources) matrix(ctx context.Context, statement string) (cursor.Source, error) {
	src, err := p.db.Query(ctx, statement)
	if err != nil {
		return nil, err
	}
	c, m := cursor.New(ctx, src), cursor.NewMatrix(src.Columns()...)
	defer c.Close()
	for c.Next() {
		if err := m.Add(c.Value(0), c.Value(1), c.Value(2)); err != nil {
			return nil, err
		}
	}
	return m, c.Err()
}

// relayed hands over a cursor from another provider.
func (p sources) relayed(ctx context.Context) (cursor.Source, error) {
	r, err := content.NewResolver(content.WithDir(p.dir))
	if err != nil {
		return nil, err
	}
	c, err := r.Query(ctx, root+"/t", content.Query{})
	if err != nil {
		r.Close()
		return nil, err
	}
	return cursor.Wrap(c.Source(), cursor.Hooks{Close: r.Close}), nil
}

// readings describes the current row as every getter that suits it reads it.
func readings(c *cursor.Cursor) string {
	text := fmt.Sprintf("%d %v %#v %q", c.Int64(0), c.Type(1), c.Value(1), c.View(1))
	if c.Type(1) != cursor.Blob {
		text += fmt.Sprintf(" %d %x %q", c.Int64(1), math.Float64bits(c.Float64(1)), c.Text(1))
	}
	return text
}

func TestSources_ReadAcrossProcessesAsSQLiteDoesLocally(t *testing.T) {
	w := serve(t, mixed)
	db, err := sqlite.Open(w.ctx, databaseIn(w.dir), sqlite.Options{ReadOnly: true})
	require.NoError(t, err)
	defer db.Close()
	src, err := db.Query(w.ctx, "SELECT * FROM t")
	require.NoError(t, err)
	local := cursor.New(w.ctx, src)
	defer local.Close()
	var want []string
	for local.Next() {
		want = append(want, readings(local))
	}
	require.NoError(t, local.Err())
	require.Len(t, want, mixedRows)

	for _, kind := range []string{"sqlite", "sql", "matrix", "merge", "wrap", "relayed"} {
		t.Run(kind, func(t *testing.T) {
			bothWindows(t, func(t *testing.T, q content.Query) {
				q.WindowSize = 32 << 10
				c := w.query("content://sources/"+kind, q)
				defer c.Close()
				for c.Next() {
					require.Equal(t, want[c.Position()], readings(c))
				}
				require.Equal(t, mixedRows, count(t, c))
				for c.Previous() {
					require.Equal(t, want[c.Position()], readings(c))
				}
				require.NoError(t, c.Err())

				require.True(t, c.Last())
				c.Int64(1)
				assert.ErrorIs(t, c.Err(), errcode.Type, "a blob is no number")
			})
		})
	}
}

func TestSources_ExtrasRespondStructsAndJoin(t *testing.T) {
	w := serve(t, mixed)
	wrapped := w.query("content://sources/wrap", content.Query{Projection: []string{"_id"}, Limit: 2000})
	assert.Equal(t, map[string]any{"wrapped": true}, wrapped.Extras())
	message := map[string]any{"list": []any{int64(1), "two", 3.5, nil, []byte{4}}}
	answer, err := wrapped.Respond(w.ctx, message)
	require.NoError(t, err)
	assert.Equal(t, message, answer)

	ids := []string{"_id"}
	later := w.query(root+"/t", content.Query{Selection: "_id > 1500"})
	sides := map[cursor.Side]int{}
	for side, err := range cursor.Join(wrapped, ids, later, ids) {
		require.NoError(t, err)
		sides[side]++
	}
	assert.Equal(t, map[cursor.Side]int{cursor.Left: 1500, cursor.Both: 500, cursor.Right: mixedRows - 2000}, sides)

	type row struct {
		ID      int `db:"_id"`
		Value   any
		Padding string
	}
	n := 0
	for r, err := range cursor.All[row](w.query(root+"/t", content.Query{})) {
		require.NoError(t, err)
		n++
		require.Equal(t, n, r.ID)
		require.Len(t, r.Padding, 200)
	}
	assert.Equal(t, mixedRows, n)
}
