package content

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/grantfile"
)

// tryGrant takes spec.URI as a path.
func tryGrant(g *guard, from, to binderlike.Identity, spec Grant) error {
	spec.User = principalOf(&to).Name()
	return g.grant(g.access(from), atPath(spec.URI), spec)
}

func ownerGrants(t *testing.T, g *guard, to binderlike.Identity, spec Grant) {
	t.Helper()
	require.NoError(t, tryGrant(g, binderlike.Self(), to, spec))
}

func mustRevoke(t *testing.T, g *guard, by binderlike.Identity, path, user string, rights Right) int {
	t.Helper()
	n, err := g.revoke(g.access(by), atPath(path), user, rights)
	require.NoError(t, err)
	return n
}

func canRead(g *guard, id binderlike.Identity, path string) bool {
	return g.access(id).Can(atPath(path), Read)
}

func keepingGrants(t *testing.T, p Policy) Publication {
	pub := guardedBy(p)
	pub.GrantsFile = filepath.Join(t.TempDir(), "grants")
	return pub
}

func TestGrant_ExactAndPrefix(t *testing.T) {
	g := mustGuard(t, guardedBy(Policy{Rules: []Rule{{Path: "t/9", Hidden: true}}}))
	ownerGrants(t, g, idAnn, Grant{URI: "t/1", Rights: Read})
	ownerGrants(t, g, idBen, Grant{URI: "t", Rights: Read, Prefix: true})
	for path, want := range map[string][2]bool{"t": {false, true}, "t/1": {true, true}, "t/1/x": {false, true}, "t/10": {false, true}, "t2": {}, "t/9": {}, "": {}} {
		require.Equal(t, want, [2]bool{canRead(g, idAnn, path), canRead(g, idBen, path)}, path)
	}
	require.False(t, g.access(idAnn).Can(atPath("t/1"), Write))
	require.False(t, g.access(idAnn).Can(NewURI("other", "t", "1"), Read))
	require.False(t, g.access(idCat).admitted())
}

func TestGrant_ExactOneOnATableHearsOfItsRows(t *testing.T) {
	g := mustGuard(t, guardedBy(Policy{}))
	ownerGrants(t, g, idAnn, Grant{URI: "t", Rights: Read})
	ownerGrants(t, g, idAnn, Grant{URI: "", Rights: Read})
	for _, observed := range []string{"", "t"} {
		shown, exact, ok := g.access(idAnn).notice(atPath("t/1"), atPath(observed))
		require.True(t, ok && !exact)
		require.Equal(t, atPath("t"), shown)
	}
	_, _, ok := g.access(idAnn).notice(atPath("u/1"), atPath(""))
	require.False(t, ok)
}

func TestGrant_Expires(t *testing.T) {
	g, now := mustGuard(t, guardedBy(Policy{})), time.Unix(1e9, 0)
	g.now = func() time.Time { return now }
	ownerGrants(t, g, idAnn, Grant{URI: "t", Rights: Read, Expires: now.Add(time.Hour)})
	ownerGrants(t, g, idAnn, Grant{URI: "u", Rights: Read})
	before := g.access(idAnn)
	require.True(t, before.Can(atPath("t"), Read))

	now = now.Add(time.Hour)
	require.False(t, canRead(g, idAnn, "t"))
	require.NotEqual(t, before.Key(), g.access(idAnn).Key())
	require.Len(t, g.grants(before, atPath("")), 1)
	_, _, told := before.notice(atPath("t"), atPath("t"))
	require.False(t, told)
}

func TestGrant_BadOnesAreRefused(t *testing.T) {
	g := mustGuard(t, guardedBy(Policy{}))
	for want, spec := range map[string]Grant{
		"to read, to write or both": {User: "5"},
		"parameters":                {User: "5", Rights: Read, URI: "t?x=1"},
		"longer than":               {User: "5", Rights: Read, URI: strings.Repeat("x", maxGrantURI)},
		"no grants file":            {User: "5", Rights: Read, Persist: true},
		"has passed":                {User: "5", Rights: Read, Expires: time.Unix(1, 0)},
		"year 9999":                 {User: "5", Rights: Read, Expires: time.Unix(1<<40, 0)},
		"to one user":               {User: "*", Rights: Read},
		`no user "no-such-user"`:    {User: "no-such-user", Rights: Read},
	} {
		require.ErrorContains(t, g.grant(g.access(binderlike.Self()), atPath(spec.URI), spec), want)
	}
	require.Empty(t, g.table.Load().all)
}

func TestGrant_PassingOnCannotWiden(t *testing.T) {
	g, end := mustGuard(t, keepingGrants(t, Policy{})), time.Now().Add(time.Hour)
	ownerGrants(t, g, idAnn, Grant{URI: "t", Rights: Read, Prefix: true, Expires: end})
	ownerGrants(t, g, idAnn, Grant{URI: "u", Rights: Read})
	for _, spec := range []Grant{
		{URI: "", Rights: Read, Expires: end},
		{URI: "t", Rights: Read | Write, Expires: end},
		{URI: "t", Rights: Read},
		{URI: "t", Rights: Read, Expires: end.Add(1)},
		{URI: "t", Rights: Read, Expires: end, Persist: true},
		{URI: "u", Rights: Read, Prefix: true},
	} {
		require.ErrorIs(t, tryGrant(g, idAnn, idBen, spec), errcode.Denied, "%+v", spec)
	}
	require.False(t, g.access(idBen).admitted())
	require.NoError(t, tryGrant(g, idAnn, idBen, Grant{URI: "t/1", Rights: Read, Prefix: true, Expires: end}))
	require.True(t, canRead(g, idBen, "t/1/x"))

	// Shortening a grant ends those that would outlast it.
	ownerGrants(t, g, idAnn, Grant{URI: "t", Rights: Read, Prefix: true, Expires: end.Add(-time.Minute)})
	require.False(t, g.access(idBen).admitted())
}

func TestGrant_RowsFilteredByUserCannotBePassedOn(t *testing.T) {
	g := mustGuard(t, guardedBy(Policy{Read: []string{"61001"}, Rules: []Rule{
		{Path: "mine", Filter: "owner = :uid"}, {Path: "live", Filter: "NOT deleted"},
	}}))
	for _, path := range []string{"", "mine", "mine/1"} {
		require.ErrorIs(t, tryGrant(g, idAnn, idBen, Grant{URI: path, Rights: Read, Prefix: true}), errcode.Denied)
	}
	require.NoError(t, tryGrant(g, idAnn, idBen, Grant{URI: "live", Rights: Read}))
	require.Equal(t, []string{"NOT deleted"}, g.access(idBen).Restriction(atPath("live")).Filters)
}

func TestRevoke_EndsWhatWasPassedOnEvenInARing(t *testing.T) {
	g, spec := mustGuard(t, guardedBy(Policy{})), Grant{URI: "t", Rights: Read}
	ownerGrants(t, g, idAnn, spec)
	for _, hop := range [][2]binderlike.Identity{{idAnn, idBen}, {idBen, idCat}, {idCat, idBen}} {
		require.NoError(t, tryGrant(g, hop[0], hop[1], spec))
	}
	stale := g.access(idCat)
	require.True(t, canRead(g, idCat, "t"))
	require.Equal(t, 1, mustRevoke(t, g, binderlike.Self(), "t", "61001", 0))
	require.Empty(t, g.table.Load().all)
	spec.User = "61001"
	require.ErrorIs(t, g.grant(stale, atPath("t"), spec), errcode.Denied)
}

func TestRevoke_ByPathRightAndCaller(t *testing.T) {
	g, owner := mustGuard(t, guardedBy(Policy{})), binderlike.Self()
	ownerGrants(t, g, idAnn, Grant{URI: "t", Rights: Read | Write, Prefix: true})
	ownerGrants(t, g, idBen, Grant{URI: "t/1", Rights: Read})
	require.NoError(t, tryGrant(g, idAnn, idCat, Grant{URI: "t/2", Rights: Read}))
	require.Equal(t, []Grant{
		{URI: "content://a/t", User: "61001", Rights: Read | Write, Prefix: true},
		{URI: "content://a/t/2", User: "61003", Rights: Read},
	}, g.grants(g.access(idAnn), atPath("")))
	require.Len(t, g.grants(g.access(owner), atPath("t")), 3)

	require.Zero(t, mustRevoke(t, g, idAnn, "", "61002", 0), "she neither gave nor holds it")
	require.Zero(t, mustRevoke(t, g, owner, "t/5", "", 0), "no hole is cut in a prefix grant")
	require.Equal(t, 1, mustRevoke(t, g, idAnn, "", "61003", 0))
	require.Equal(t, 1, mustRevoke(t, g, owner, "", "", Write))
	require.True(t, canRead(g, idAnn, "t/5"))
	require.False(t, g.access(idAnn).Can(atPath("t/5"), Write))
	require.Equal(t, 2, mustRevoke(t, g, owner, "t", "", Read))
}

func TestGrant_TableIsBounded(t *testing.T) {
	g := mustGuard(t, guardedBy(Policy{Read: []string{"*"}}))
	fill := func(n int, giver binderlike.Identity) {
		all := make([]heldGrant, n)
		for i := range all {
			all[i] = heldGrant{grantScope: grantScope{uri: atPath("t").WithID(int64(i)), right: Read}, giver: giver}
		}
		g.installLocked(all)
	}
	try := func(giver binderlike.Identity, path string) error {
		return tryGrant(g, giver, idCat, Grant{URI: path, Rights: Read})
	}
	for _, c := range []struct {
		limit                  int
		filler, refused, other binderlike.Identity
	}{
		{maxGrantsByUser, idAnn, idAnn, idBen},
		{maxPassedGrants, idAnn, idBen, binderlike.Self()},
		{maxOwnerGrants, binderlike.Self(), binderlike.Self(), idAnn},
	} {
		fill(c.limit-1, c.filler)
		require.NoError(t, try(c.refused, "last"))
		require.ErrorIs(t, try(c.refused, "more"), errcode.Limit)
		require.NoError(t, try(c.other, "more"))
	}
}

func TestGrantsFile_KeepsOnlyPersistentGrants(t *testing.T) {
	pub := keepingGrants(t, Policy{})
	g, end := mustGuard(t, pub), time.Now().Add(time.Hour).UTC().Round(0)
	ownerGrants(t, g, idBen, Grant{URI: "t", Rights: Read})
	require.NoFileExists(t, pub.GrantsFile)
	require.NoError(t, os.WriteFile(pub.GrantsFile+grantfile.DraftSuffix, []byte("left by a crash"), 0o600))
	ownerGrants(t, g, idAnn, Grant{URI: "t/%FF", Rights: Read | Write, Prefix: true, Persist: true, Expires: end})

	g = mustGuard(t, pub)
	require.Equal(t, []Grant{{"content://a/t/%FF", "61001", Read | Write, true, true, end}}, g.grants(g.access(binderlike.Self()), atPath("")))
	for uid, want := range map[int]bool{idAnn.UID: true, idBen.UID: false, 0: true} {
		got, err := pub.Admits(binderlike.Identity{UID: uid})
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
	mustRevoke(t, g, binderlike.Self(), "", "", 0)
	require.False(t, mustGuard(t, pub).access(idAnn).admitted())
}

func TestGrantsFile_PassedOnGrantFollowsThePolicy(t *testing.T) {
	pub := keepingGrants(t, Policy{Read: []string{"@62100"}})
	require.NoError(t, tryGrant(mustGuard(t, pub), idBen, idCat, Grant{URI: "t", Rights: Read, Persist: true}))
	require.True(t, canRead(mustGuard(t, pub), idCat, "t"))
	pub.Policy = Policy{}
	require.False(t, canRead(mustGuard(t, pub), idCat, "t"))
}

func TestGrantsFile_SharedBetweenPublications(t *testing.T) {
	first := keepingGrants(t, Policy{})
	second := first
	second.Authorities = []string{"b"}
	a, b := mustGuard(t, first), mustGuard(t, second)
	ownerGrants(t, a, idAnn, Grant{URI: "t", Rights: Read, Persist: true})
	require.NoError(t, b.grant(b.access(binderlike.Self()), NewURI("b"), Grant{User: "61002", Rights: Read, Persist: true}))
	require.True(t, canRead(mustGuard(t, first), idAnn, "t"))
	require.True(t, mustGuard(t, second).access(idBen).admitted())
	require.False(t, mustGuard(t, second).access(idAnn).admitted())
}

func TestGrantsFile_UnreadableOneIsAnErrorAndIsLeftAlone(t *testing.T) {
	const good = `{"version": 1, "grants": [{"uri": "content://a/t", "uid": 61001, "right": "read", "by": {"uid": 0}}]}`
	edit := func(old, with string) string { return strings.Replace(good, old, with, 1) }
	for text, want := range map[string]errcode.Code{
		"": errcode.Corrupt, "{}": errcode.Corrupt, good[:60]: errcode.Corrupt, good + "x": errcode.Corrupt,
		edit(`"uid": 61001,`, ""):                errcode.Corrupt,
		edit(`{"uid": 0}`, "{}"):                 errcode.Corrupt,
		edit(`61001`, "-1"):                      errcode.Corrupt,
		edit(`"read"`, `"all"`):                  errcode.Corrupt,
		edit(`content:`, "file:"):                errcode.Corrupt,
		edit(`"by"`, `"expirs": "2001", "by"`):   errcode.Corrupt,
		`{"version": 3, "grants": "a new form"}`: errcode.Unsupported,
	} {
		pub := keepingGrants(t, Policy{})
		require.NoError(t, os.WriteFile(pub.GrantsFile, []byte(good), 0o600))
		running := mustGuard(t, pub)
		require.True(t, canRead(running, idAnn, "t"))
		require.NoError(t, os.WriteFile(pub.GrantsFile, []byte(text), 0o600))

		_, err := newGuard(t.Context(), pub)
		require.ErrorIs(t, err, want, text)
		require.ErrorContains(t, err, pub.GrantsFile)
		require.ErrorIs(t, tryGrant(running, binderlike.Self(), idBen, Grant{URI: "t", Rights: Read, Persist: true}), want)
		require.False(t, canRead(running, idBen, "t"), "a grant that failed gives nothing")
		_, err = running.revoke(running.access(binderlike.Self()), atPath(""), "", 0)
		require.ErrorContains(t, err, "revoked only until the provider restarts")
		require.False(t, canRead(running, idAnn, "t"))
		after, err := os.ReadFile(pub.GrantsFile)
		require.NoError(t, err)
		require.Equal(t, text, string(after))

		require.NoError(t, os.WriteFile(pub.GrantsFile, []byte(good), 0o600))
		mustRevoke(t, running, binderlike.Self(), "", "", 0)
		require.False(t, canRead(mustGuard(t, pub), idAnn, "t"), "revoking again completes it")
	}
}

func TestGrantsFile_WritableByOthersIsRefused(t *testing.T) {
	pub := keepingGrants(t, Policy{})
	ownerGrants(t, mustGuard(t, pub), idAnn, Grant{URI: "t", Rights: Read, Persist: true})
	require.NoError(t, os.Chmod(pub.GrantsFile, 0o666))
	_, err := newGuard(t.Context(), pub)
	require.ErrorIs(t, err, errcode.Denied)
}

func TestAccess_NamedOnlyByTheOwner(t *testing.T) {
	ann := []string{"61001"}
	g := mustGuard(t, guardedBy(Policy{Read: ann, Rules: []Rule{
		{Path: "*", Read: ann}, {Path: "opened", Read: ann}, {Path: "trimmed", Filter: "1"},
		{Path: "exempt", Hidden: true, Exempt: ann}, {Path: "for-ben", Read: []string{"61002"}},
	}}))
	ownerGrants(t, g, idAnn, Grant{URI: "granted", Rights: Read})
	require.NoError(t, tryGrant(g, idAnn, idAnn, Grant{URI: "self-granted", Rights: Read}))
	for path, want := range map[string]bool{
		"opened": true, "trimmed": true, "exempt": true, "granted": true,
		"opened/1": false, "for-ben": false, "self-granted": false, "*": false,
	} {
		require.Equal(t, want, g.access(idAnn).Named(atPath(path)), path)
	}
}

func TestGrantsFile_MustBeAPlainFile(t *testing.T) {
	for _, create := range []func(string) error{
		func(path string) error { return syscall.Mkfifo(path, 0o600) },
		func(path string) error { return os.Symlink("elsewhere", path) },
		func(path string) error {
			require.NoError(t, os.WriteFile(path, nil, 0o600))
			return os.Truncate(path, grantfile.MaxSize+1)
		},
	} {
		pub := keepingGrants(t, Policy{})
		require.NoError(t, create(pub.GrantsFile))
		_, err := pub.Admits(idAnn)
		require.ErrorIs(t, err, errcode.Invalid)
	}
}
