package content

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/internal/testenv"
)

// The transport gives an app no ids. These have some, to show that none would count.
var (
	idViewer = binderlike.Identity{App: "viewer"}
	idEditor = binderlike.Identity{UID: idBen.UID, GID: idBen.GID, Groups: idBen.Groups, App: "editor"}
)

func TestApp_HasOnlyWhatIsGivenToApps(t *testing.T) {
	g := mustGuard(t, guardedBy(Policy{Rules: []Rule{
		{Path: "users", Read: []string{"*", "0", "61002", "@62100"}}, {Path: "apps", Read: []string{"app:*"}}, {Path: "one", Read: []string{"app:viewer"}},
	}}))
	for path, want := range map[string][3]bool{"users": {false, false, true}, "apps": {true, true, false}, "one": {true, false, false}} {
		require.Equal(t, want, [3]bool{canRead(g, idViewer, path), canRead(g, idEditor, path), canRead(g, idBen, path)}, path)
	}
}

func TestApp_KeysDifferWhereFiltersDo(t *testing.T) {
	g := mustGuard(t, guardedBy(Policy{Read: []string{"*", "app:*"}, Rules: []Rule{{Path: "t", Filter: "maker = :app"}}}))
	keys := map[string]bool{}
	for _, id := range []binderlike.Identity{idViewer, idEditor, idBen, binderlike.Self()} {
		keys[g.access(id).Key()] = true
	}
	require.Len(t, keys, 4)
	require.ErrorIs(t, tryGrant(g, idViewer, idAnn, Grant{URI: "t", Rights: Read}), errcode.Denied)
}

func TestApp_ManagesOnlyItsOwnGrants(t *testing.T) {
	g := mustGuard(t, guardedBy(Policy{Read: []string{"61002", "app:viewer"}}))
	require.NoError(t, tryGrant(g, idBen, idAnn, Grant{URI: "t", Rights: Read}))
	require.NoError(t, tryGrant(g, idViewer, idCat, Grant{URI: "t", Rights: Read}))
	require.Empty(t, g.grants(g.access(idEditor), atPath("")))
	require.Zero(t, mustRevoke(t, g, idEditor, "", "", 0))
	require.Equal(t, 1, mustRevoke(t, g, idViewer, "", "", 0))
	require.True(t, canRead(g, idAnn, "t"))
	for _, holder := range []string{"app:*", "app:", "app:a/b"} {
		require.ErrorIs(t, g.grant(g.access(binderlike.Self()), atPath("t"), Grant{User: holder, Rights: Read}), errcode.Invalid, holder)
	}
}

func TestApp_GrantsFileHasVersion2OnlyWhileItNamesOne(t *testing.T) {
	pub := keepingGrants(t, Policy{Read: []string{"app:viewer"}})
	stored := func() string {
		text, err := os.ReadFile(pub.GrantsFile)
		require.NoError(t, err)
		return string(text)
	}
	g := mustGuard(t, pub)
	ownerGrants(t, g, idAnn, Grant{URI: "t", Rights: Read, Persist: true})
	usersOnly := stored()
	require.Contains(t, usersOnly, `"version": 1`)
	for _, pair := range [][2]binderlike.Identity{{binderlike.Self(), idEditor}, {idViewer, idCat}} {
		require.NoError(t, tryGrant(g, pair[0], pair[1], Grant{URI: "u", Rights: Read, Persist: true}))
		require.Contains(t, stored(), `"version": 2`)
		require.True(t, canRead(mustGuard(t, pub), pair[1], "u"))
		require.False(t, canRead(mustGuard(t, pub), idBen, "u"))
		require.Equal(t, 1, mustRevoke(t, g, pair[0], "u", "", 0))
		require.Equal(t, usersOnly, stored())
	}

	const good = `{"version": 2, "grants": [{"uri": "content://a/t", "app": "editor", "right": "read", "by": {"app": "viewer"}}]}`
	require.NoError(t, os.WriteFile(pub.GrantsFile, []byte(good), 0o600))
	require.True(t, canRead(mustGuard(t, pub), idEditor, "t"))
	for old, edit := range map[string]string{`: 2`: `: 1`, `"editor"`: `""`, `"viewer"`: `"viewer", "uid": 0`} {
		require.NoError(t, os.WriteFile(pub.GrantsFile, []byte(strings.Replace(good, old, edit, 1)), 0o600))
		_, err := newGuard(t.Context(), pub)
		require.ErrorIs(t, err, errcode.Corrupt, edit)
	}
}

// callerEcho answers with its caller.
type callerEcho struct{}

func (callerEcho) Query(ctx context.Context, _ URI, _ Query) (cursor.Source, error) {
	a, peer := AccessOf(ctx), binderlike.Caller(ctx)
	m := cursor.NewMatrix("caller")
	return m, m.Add(fmt.Sprint(a.App(), " ", a.Owner(), a.Caller().UID, peer.UID, peer.GID, peer.Groups, " ", peer.App))
}

func TestApp_InTheProvidersOwnProcess(t *testing.T) {
	top := testenv.Dir(t)
	host, err := NewHost(HostOptions{Dir: filepath.Join(top, "run")})
	require.NoError(t, err)
	defer host.Close()
	require.NoError(t, host.Publish(t.Context(), Publication{
		Authorities: []string{"a", "alias"}, Provider: callerEcho{}, Policy: Policy{Read: []string{"app:*"}, Write: []string{"app:*"}},
		Apps: map[string]string{"viewer": filepath.Join(top, "viewer"), "editor": filepath.Join(top, "editor")},
	}))
	resolver := func(dir string) *Resolver {
		r, err := NewResolver(WithDir(filepath.Join(top, dir)))
		require.NoError(t, err)
		t.Cleanup(func() { r.Close() })
		return r
	}
	viewer := resolver("viewer")
	c, err := viewer.Query(t.Context(), "content://alias", Query{})
	require.NoError(t, err)
	defer c.Close()
	require.True(t, c.Next())
	require.Equal(t, "viewer false -1 -1 -1 [] viewer", c.Text(0))
	info, err := os.Stat(filepath.Join(top, "viewer"))
	require.NoError(t, err)
	require.Equal(t, os.FileMode(0o700), info.Mode().Perm())

	status, err := resolver("run").Status(t.Context(), "content://a")
	require.NoError(t, err)
	require.Contains(t, status.Clients, ClientStatus{UID: -1, PID: os.Getpid(), App: "viewer"})

	// An observer is spared its own app's writes, and not another's that borrow its token.
	o, err := viewer.Observe(t.Context(), "content://a", ObserveOptions{Descendants: true})
	require.NoError(t, err)
	defer o.Close()
	require.NoError(t, viewer.Notify(o.Context(t.Context()), 0, "content://a/own"))
	require.NoError(t, resolver("editor").Notify(o.Context(t.Context()), 0, "content://a/borrowed"))
	change, err := o.Next(t.Context())
	require.NoError(t, err)
	require.Equal(t, []URI{atPath("borrowed")}, change.URIs)
}
