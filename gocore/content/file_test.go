package content_test

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/internal/testenv"
)

// oneFile serves one path, and has the small optional calls too.
type oneFile struct {
	queryFunc
	path string
}

func (p oneFile) OpenFile(_ context.Context, u content.URI, mode content.Mode) (*content.File, error) {
	path, flags := p.path, mode.Flags()
	switch u.Segment(0) {
	case "careless":
		flags = os.O_RDWR
	case "folder":
		path = filepath.Dir(path)
	}
	f, err := os.OpenFile(path, flags, 0o600)
	if err != nil {
		return nil, err
	}
	if u.Segment(0) == "asset" {
		return content.NewAsset(f, int64(param(u, "offset")), int64(param(u, "length"))), nil
	}
	return content.NewFile(f), nil
}

func (oneFile) Type(context.Context, content.URI) (string, error) { return "text/plain", nil }

func (oneFile) Canonicalize(_ context.Context, u content.URI) (content.URI, error) {
	return u.WithParam("canonical", "1"), nil
}

func (oneFile) Uncanonicalize(_ context.Context, u content.URI) (content.URI, error) {
	return u.Prefix(u.Len()), nil
}

func (oneFile) Refresh(_ context.Context, _ content.URI, extras content.Values) (bool, error) {
	return extras["really"] == true, nil
}

func serveOneFile(t *testing.T) (r *content.Resolver, path string) {
	testenv.NoLeaks(t)
	dir := testenv.Dir(t)
	path = filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(path, []byte("0123456789"), 0o600))
	publish(t, content.HostOptions{Dir: dir}, oneFile{path: path})
	return newResolver(t, dir, content.WithoutLocal()), path
}

// readAll consumes what a call to open a file returned.
func readAll(f *content.File, err error) (string, error) {
	if err != nil {
		return "", err
	}
	defer f.Close()
	data, err := io.ReadAll(f)
	return string(data), err
}

func TestOpenFile_Modes(t *testing.T) {
	r, path := serveOneFile(t)
	for mode, want := range map[content.Mode]struct {
		after string
		reads bool
	}{
		"r": {"0123456789", true}, "w": {"ab23456789", false}, "wt": {"ab", false},
		"wa": {"0123456789ab", false}, "rw": {"ab23456789", true}, "rwt": {"ab", true},
	} {
		require.NoError(t, os.WriteFile(path, []byte("0123456789"), 0o600))
		f, err := r.OpenFile(t.Context(), "content://s/f", mode)
		require.NoError(t, err)
		_, err = f.Write([]byte("ab"))
		assert.Equal(t, mode != "r", err == nil, mode)
		_, err = readAll(f, nil)
		assert.Equal(t, want.reads, err == nil, mode)
		data, _ := os.ReadFile(path)
		assert.Equal(t, want.after, string(data), mode)
	}
	_, err := r.OpenFile(t.Context(), "content://s/f", "rt")
	assert.ErrorIs(t, err, errcode.Invalid)
}

func TestOpenFile_GivesNoMoreThanWasAskedFor(t *testing.T) {
	r, _ := serveOneFile(t)
	f, err := r.OpenFile(t.Context(), "content://s/careless", content.ModeRead)
	require.NoError(t, err)
	assert.Equal(t, 1, status(t, r).Stable)
	_, err = f.OS().Write([]byte("x"))
	assert.Error(t, err)
	text, err := readAll(f, nil)
	require.NoError(t, err)
	assert.Equal(t, "0123456789", text)

	_, err = r.OpenFile(t.Context(), "content://s/folder", content.ModeRead)
	assert.ErrorContains(t, err, "directory")
}

func TestOpenFile_Asset(t *testing.T) {
	r, _ := serveOneFile(t)
	open := func(params string) (*content.File, error) {
		return r.OpenFile(t.Context(), "content://s/asset?"+params, content.ModeRead)
	}
	for params, want := range map[string]string{"offset=2&length=3": "234", "offset=7&length=-1": "789", "offset=1&length=0": ""} {
		text, err := readAll(open(params))
		require.NoError(t, err)
		assert.Equal(t, want, text)
	}
	_, err := readAll(open("offset=7&length=5"))
	assert.ErrorIs(t, err, io.ErrUnexpectedEOF)

	f, err := open("offset=7&length=-1")
	require.NoError(t, err)
	_, err = f.Seek(-2, io.SeekEnd)
	require.NoError(t, err)
	text, _ := readAll(f, nil)
	assert.Equal(t, "89", text)
}

func TestOpenStream(t *testing.T) {
	bothWays(t, content.Limits{}, func(t *testing.T, g rig) {
		types, err := g.StreamTypes(t.Context(), "content://s/x", "TEXT/*")
		require.NoError(t, err)
		assert.Equal(t, []string{"text/plain; charset=utf-8"}, types)

		text, err := readAll(g.OpenStream(t.Context(), "content://s/x", "image/png", nil))
		require.NoError(t, err)
		assert.Equal(t, "image/png", text)
		_, err = g.OpenStream(t.Context(), "content://s/x", "audio/*", nil)
		assert.ErrorIs(t, err, errcode.NotFound)

		_, err = readAll(g.OpenFile(t.Context(), "content://s/failing", content.ModeRead))
		assert.ErrorContains(t, err, "the tape snapped")
	})
}

func TestOpenStream_ProviderDiesPartWay(t *testing.T) {
	testenv.NoLeaks(t)
	dir := testenv.Dir(t)
	p := startProvider(t, dir)
	f, err := newResolver(t, dir).OpenStream(t.Context(), "content://s/stalling", "", nil)
	require.NoError(t, err)
	p.Kill()
	_, err = readAll(f, nil)
	assert.ErrorIs(t, err, errcode.Dead)
}

func TestOptionalCalls(t *testing.T) {
	r, _ := serveOneFile(t)
	ctx := t.Context()
	text, err := readAll(r.OpenStream(ctx, "content://s/f", "text/*", nil))
	require.NoError(t, err)
	assert.Equal(t, "0123456789", text)
	mimeType, _ := r.Type(ctx, "content://s/f")
	assert.Equal(t, "text/plain", mimeType)
	u, _ := r.Canonicalize(ctx, "content://s/f")
	assert.Equal(t, "content://s/f?canonical=1", u.String())
	u, _ = r.Uncanonicalize(ctx, u.String())
	assert.Equal(t, "content://s/f", u.String())
	will, _ := r.Refresh(ctx, "content://s/f", content.Values{"really": true})
	assert.True(t, will)

	_, err = r.Insert(ctx, "content://s/f", nil)
	assert.ErrorIs(t, err, errcode.Unsupported)
	_, err = r.Begin(ctx, "content://s", content.TxOptions{})
	assert.ErrorIs(t, err, errcode.Unsupported)
	_, err = r.QuerySQL(ctx, "content://s", "SELECT 1")
	assert.ErrorIs(t, err, errcode.Unsupported)
}

func TestOptionalCalls_Defaults(t *testing.T) {
	g := newRig(t, content.Limits{})
	u, err := g.Uncanonicalize(t.Context(), itemsURI)
	require.NoError(t, err)
	assert.Equal(t, itemsURI, u.String())
	will, err := g.Refresh(t.Context(), itemsURI, nil)
	require.NoError(t, err)
	assert.False(t, will)
	_, err = g.Canonicalize(t.Context(), itemsURI)
	assert.ErrorIs(t, err, errcode.Unsupported)
}
