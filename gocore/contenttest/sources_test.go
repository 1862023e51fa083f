package contenttest_test

import (
	"context"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/contenttest"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/sqlite"
)

const (
	partRows = 20_000
	counting = `WITH RECURSIVE s(n) AS (SELECT ?1 UNION ALL SELECT n + 1 FROM s LIMIT ?2) SELECT n FROM s`
)

// composed counts from 0 to 3*partRows, by the kind of source that a URI names.
type composed struct{ *sqlite.DB }

func (p composed) Query(ctx context.Context, uri content.URI, _ content.Query) (cursor.Source, error) {
	switch uri.Segment(0) {
	case "sql":
		return cursor.FromQuery(ctx, p.SQL(), counting, 0, 3*partRows)
	case "wrapped":
		src, err := p.DB.Query(ctx, counting, 0, 3*partRows)
		return cursor.Wrap(src, cursor.Hooks{Extras: map[string]any{"a": 1}}), err
	case "filtered":
		src, err := p.DB.Query(ctx, counting, -5, 3*partRows+5)
		return cursor.Wrap(src, cursor.Hooks{
			Row: func(_ context.Context, row *cursor.Row) (bool, error) { return row.Value(0).(int64) >= 0, nil },
		}), err
	}
	parts := make([]cursor.Source, 3)
	for i := range parts {
		var err error
		if parts[i], err = p.DB.Query(ctx, counting, i*partRows, partRows); err != nil {
			return nil, err
		}
	}
	return cursor.Merge(parts...)
}

func TestComposedSources_ShareOneSQLiteReaderAcrossASocket(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	db, err := sqlite.Open(ctx, filepath.Join(t.TempDir(), "empty.db"), sqlite.Options{Create: true, MaxReaders: 1})
	require.NoError(t, err)
	r := contenttest.Serve(t, "numbers", composed{db})

	open := map[string]*cursor.Cursor{}
	for _, kind := range []string{"counted", "merged", "wrapped", "filtered", "sql"} {
		c, err := r.Query(ctx, "content://numbers/"+kind, content.Query{CountFirst: kind == "counted"})
		require.NoError(t, err, kind)
		defer c.Close()
		open[kind] = c
	}
	for kind, c := range open {
		for _, pos := range []int{partRows + 1, 3*partRows - 1, 0} {
			require.True(t, c.MoveTo(pos), "%s: %v", kind, c.Err())
			require.EqualValues(t, pos, c.Int64(0), kind)
		}
		n, err := c.Count()
		require.NoError(t, err, kind)
		require.Equal(t, 3*partRows, n, kind)
	}
}
