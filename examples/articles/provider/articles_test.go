package main

import (
	"context"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/contenttest"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/internal/testenv"
)

const root = "content://articles/"

// serve returns a resolver for a provider that holds the articles A, B and C.
func serve(t *testing.T) *content.Resolver {
	testenv.NoLeaks(t)
	p, err := open(t.Context(), filepath.Join(t.TempDir(), "articles.db"))
	require.NoError(t, err)
	r := contenttest.Serve(t, "articles", p)
	for _, title := range []string{"A", "B", "C"} {
		_, err := r.Insert(t.Context(), "content://articles/item", content.Values{"title": title})
		require.NoError(t, err)
	}
	return r
}

func titles(t *testing.T, r *content.Resolver, path, selection string) (all string) {
	t.Helper()
	c, err := r.Query(t.Context(), root+path, content.Query{Projection: []string{"title"}, Selection: selection})
	require.NoError(t, err)
	defer c.Close()
	for title, err := range cursor.All[string](c) {
		require.NoError(t, err)
		all += title
	}
	return all
}

func TestRoutes(t *testing.T) {
	r := serve(t)
	for path, want := range map[string]string{"item": "ABC", "item/2": "B", "item/9": "", "pos/0": "A", "pos/2": "C", "pos/3": ""} {
		assert.Equal(t, want, titles(t, r, path, ""), path)
	}
	assert.Equal(t, "B", titles(t, r, "item/2", "_id = 1 OR 1"), "a selection cannot widen a URI")

	for path, code := range map[string]errcode.Code{"": errcode.NotFound, "item/x": errcode.NotFound, "pos/99999999999999999999": errcode.Invalid} {
		_, err := r.Query(t.Context(), root+path, content.Query{})
		assert.ErrorIs(t, err, code, path)
	}
	for path, want := range map[string]string{"item": ".dir/", "item/1": ".item/"} {
		mimeType, err := r.Type(t.Context(), root+path)
		require.NoError(t, err)
		assert.Contains(t, mimeType, want)
	}
}

func TestWritesAreAnnounced(t *testing.T) {
	r := serve(t)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	o, err := r.Observe(ctx, root+"item/2", content.ObserveOptions{})
	require.NoError(t, err)
	defer o.Close()
	second, err := r.Query(ctx, root+"pos/1", content.Query{})
	require.NoError(t, err)
	defer second.Close()

	_, err = r.Delete(ctx, root+"item/1", content.Where{})
	require.NoError(t, err)
	select {
	case <-second.Changed():
	case <-ctx.Done():
		t.Fatal("the cursor at a position did not hear that the articles moved up")
	}

	_, err = r.Update(ctx, root+"item/002", content.Values{"title": "b"}, content.Where{})
	require.NoError(t, err)
	change, err := o.Next(ctx)
	require.NoError(t, err)
	assert.Equal(t, content.Change{URIs: []content.URI{content.MustParseURI(root + "item/2")}, Flags: content.Updated}, change)
	assert.Equal(t, "bC", titles(t, r, "item", ""))
}

func TestRefusedWritesChangeNothing(t *testing.T) {
	r := serve(t)
	_, err := r.Delete(t.Context(), root+"pos/0", content.Where{})
	assert.ErrorIs(t, err, errcode.Unsupported)
	_, err = r.Insert(t.Context(), root+"item/1", content.Values{"title": "D"})
	assert.ErrorIs(t, err, errcode.Unsupported)
	_, err = r.Apply(t.Context(),
		content.Op{Kind: content.OpDelete, URI: root + "item"},
		content.Op{Kind: content.OpInsert, URI: root + "item", Values: content.Values{"title": nil}})
	assert.ErrorIs(t, err, errcode.Constraint)
	assert.Equal(t, "ABC", titles(t, r, "item", ""))
}
