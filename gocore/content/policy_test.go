package content

import (
	"context"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
)

// Callers who are certainly not the user running the tests.
var (
	idAnn = binderlike.Identity{UID: 61001, GID: 62001}
	idBen = binderlike.Identity{UID: 61002, GID: 62002, Groups: []int{62100}}
	idCat = binderlike.Identity{UID: 61003, GID: 62003}
)

// lowerCaseEnforcer spells every path in lower case, and has no table "absent".
type lowerCaseEnforcer struct{ Provider }

func (lowerCaseEnforcer) CheckPolicy(_ context.Context, p Policy) error {
	for _, r := range p.Rules {
		if segments, err := r.Segments(); err != nil || segments[0] == "absent" {
			return errcode.Invalid.Errorf("no table %q", r.Path)
		}
	}
	return nil
}

func (lowerCaseEnforcer) Normalize(_ context.Context, u URI) URI {
	return MustParseURI(strings.ToLower(u.String()))
}

func (lowerCaseEnforcer) Conceals(_ Access, u URI) bool { return u.Segment(1) == "concealed" }

func guardedBy(p Policy) Publication {
	return Publication{Authorities: []string{"a"}, Provider: lowerCaseEnforcer{}, Policy: p}
}

func mustGuard(t *testing.T, p Publication) *guard {
	t.Helper()
	g, err := newGuard(t.Context(), p)
	require.NoError(t, err)
	return g
}

func atPath(path string) URI { return MustParseURI("content://a/" + path) }

func TestPolicy_ClosedByDefault(t *testing.T) {
	g := mustGuard(t, guardedBy(Policy{}))
	for _, a := range []Access{g.access(binderlike.Self()), g.access(binderlike.Identity{UID: 0}), AccessOf(t.Context())} {
		require.True(t, a.Owner() && a.admitted() && a.ReadsAll())
		require.NoError(t, a.check(atPath("x"), Read|Write))
		require.Empty(t, a.Key())
	}
	for _, a := range []Access{g.access(idAnn), AccessOf(withAccess(t.Context(), g.access(idAnn))), {}} {
		require.False(t, a.Owner() || a.admitted() || a.ReadsAll())
		for _, right := range []Right{0, Read, Write} {
			require.ErrorIs(t, a.check(atPath("x"), right), errcode.Denied)
		}
		_, err := a.watch(atPath(""))
		require.ErrorIs(t, err, errcode.Denied)
	}
}

func TestPolicy_RightsAreOpenedSeparatelyAndByWholeSegments(t *testing.T) {
	g := mustGuard(t, guardedBy(Policy{Write: []string{"61003"}, Rules: []Rule{
		{Path: "/Notes/", Read: []string{"61001"}},
		{Path: "notes/#", Write: []string{"@62001"}},
		{Path: "*/public", Read: []string{"@62100"}},
		{Path: "a%2fb/%2a", Read: []string{"*"}},
	}}))
	for path, want := range map[string][3]Right{
		"":               {0, 0, Write},
		"notes":          {Read, 0, Write},
		"NOTES":          {0, 0, Write},
		"notes2":         {0, 0, Write},
		"notes%2F1":      {0, 0, Write},
		"/n%6Ftes//?x=1": {Read, 0, Write},
		"notes/12":       {Read | Write, 0, Write},
		"notes/12/x":     {Read | Write, 0, Write},
		"notes/1x2":      {Read, 0, Write},
		"notes/public":   {Read, Read, Write},
		"a%2Fb/*":        {Read, Read, Read | Write},
		"a%2Fb/c":        {0, 0, Write},
	} {
		for i, id := range []binderlike.Identity{idAnn, idBen, idCat} {
			for _, right := range []Right{Read, Write, Read | Write} {
				require.Equal(t, want[i]&right == right, g.access(id).Can(atPath(path), right), "uid %d, %s %q", id.UID, right, path)
			}
		}
	}
}

func TestPolicy_RestrictionsBindInAnySpelling(t *testing.T) {
	g := mustGuard(t, guardedBy(Policy{Read: []string{"61001", "61002"}, Subqueries: true, Rules: []Rule{
		{Path: "secret", Hidden: true, Exempt: []string{"@62100"}},
		{Path: "item/7", Hidden: true, Exempt: []string{"61002"}},
		{Path: "notes", HideColumns: []string{"body"}, Filter: "owner = :uid", Exempt: []string{"61002"}},
		{Path: "*", Filter: "live", Exempt: []string{"61002"}},
	}}))
	ann, ben := g.access(idAnn), g.access(idBen)
	for _, path := range []string{"secret", "SeCreT/1", "item/7", "Item/+007/x"} {
		require.ErrorIs(t, ann.check(atPath(path), Read), errcode.NotFound, path)
		require.False(t, ann.Can(atPath(path), Read))
		require.NoError(t, ben.check(atPath(path), Read))
	}
	require.NoError(t, ann.check(atPath("item/70"), Read))
	require.Equal(t, Restriction{[]string{"body"}, []string{"owner = :uid", "live"}}, ann.Restriction(atPath("NOTES/3")))
	require.Zero(t, ben.Restriction(atPath("notes")))
	require.Zero(t, g.access(binderlike.Self()).Restriction(atPath("notes")))
	require.False(t, ann.ReadsAll() || ann.Subqueries())
	require.True(t, ben.ReadsAll() && ben.Subqueries())
	require.False(t, mustGuard(t, guardedBy(Policy{})).access(binderlike.Self()).Subqueries())

	// Without the right, a hidden path is refused like any other.
	require.EqualError(t, ann.check(atPath("secret"), Write), ann.check(atPath("other"), Write).Error())
}

func TestPolicy_MistakesAreErrors(t *testing.T) {
	all := []string{"*"}
	for want, r := range map[string]Rule{
		`no user "no-such-user"`:   {Path: "a", Read: []string{"no-such-user"}},
		`no group "no-such-group"`: {Path: "a", Write: []string{"@no-such-group"}},
		`no user ""`:               {Path: "a", Hidden: true, Exempt: []string{""}},
		`no user "root\x00x"`:      {Path: "a", Read: []string{"root\x00x"}},
		"out of range":             {Path: "a", Read: []string{"4294967296"}},
		"does nothing":             {Path: "a"},
		"exempts users":            {Path: "a", Read: all, Exempt: all},
		"exempt too":               {Path: "a", Read: all, Hidden: true},
		"filter is blank":          {Path: "a", Filter: " "},
		"has no name":              {Path: "a", HideColumns: []string{""}},
		"path is empty":            {Path: "/", Read: all},
		"is a URI":                 {Path: "content://a/b", Hidden: true},
		"percent-encoded":          {Path: "100%", Hidden: true},
		"only on their own":        {Path: "secret*", Hidden: true},
		"with a space":             {Path: "secret ", Hidden: true},
		`no table "absent"`:        {Path: "absent", Hidden: true},
	} {
		_, err := newGuard(t.Context(), guardedBy(Policy{Rules: []Rule{r}}))
		require.ErrorIs(t, err, errcode.Invalid, want)
		require.ErrorContains(t, err, want)
	}
	for _, r := range []Rule{{Path: "a", Filter: "1"}, {Path: "a", HideColumns: []string{"c"}}} {
		_, err := newGuard(t.Context(), Publication{Policy: Policy{Rules: []Rule{r}}})
		require.ErrorContains(t, err, "cannot hide columns or filter rows")
	}
}

func TestAccess_KeyTellsApartThoseTreatedDifferently(t *testing.T) {
	key := func(id binderlike.Identity, rules ...Rule) string {
		return mustGuard(t, guardedBy(Policy{Read: []string{"*"}, Rules: rules})).access(id).Key()
	}
	require.NotEmpty(t, key(idAnn))
	require.Equal(t, key(idAnn), key(idBen))
	for _, r := range []Rule{
		{Path: "t", Filter: "owner = :uid"},
		{Path: "t", Hidden: true, Exempt: []string{"61002"}},
		{Path: "t", Write: []string{"@62100"}},
	} {
		require.NotEqual(t, key(idAnn, r), key(idBen, r), "%+v", r)
	}
}

func TestAccess_ChecksDoNotAllocate(t *testing.T) {
	g := mustGuard(t, guardedBy(Policy{Rules: []Rule{{Path: "t", Read: []string{"*"}}, {Path: "u", Hidden: true}}}))
	u := atPath("t/1")
	for _, id := range []binderlike.Identity{binderlike.Self(), idAnn} {
		var err error
		require.Zero(t, testing.AllocsPerRun(10, func() { err = g.access(id).check(u, Read) }))
		require.NoError(t, err)
	}
}

func TestAccess_NoticesShowOnlyWhatCanBeQueried(t *testing.T) {
	ann := []string{"61001"}
	a := mustGuard(t, guardedBy(Policy{Rules: []Rule{
		{Path: "open", Read: ann}, {Path: "open/secret", Hidden: true}, {Path: "part/1", Read: ann},
		{Path: "mine", Read: ann, Filter: "owner = :uid"}, {Path: "narrow", Read: ann, HideColumns: []string{"id"}},
	}})).access(idAnn)
	const nothing = "-"
	for _, c := range []struct {
		changed, observed, shown string
		exact                    bool
	}{
		{"open/1", "", "open/1", true},
		{"closed/1", "", nothing, false},
		{"open/SECRET/1", "open", nothing, false},
		{"open/concealed", "open", nothing, false},
		{"", "open/secret", nothing, false},
		{"open", "open/1", "open/1", false},
		{"", "", "", false},
		{"part", "", "", false},
		{"part/2", "part", nothing, false},
		{"mine/5", "", "mine", false},
		{"mine", "mine", "mine", false},
		{"mine/5", "mine/6", "mine/6", false},
		{"narrow/5", "narrow", "narrow", false},
	} {
		shown, exact, ok := a.notice(atPath(c.changed), atPath(c.observed))
		require.Equal(t, c.shown != nothing, ok, "%+v", c)
		if ok {
			require.Equal(t, atPath(c.shown), shown, "%+v", c)
			require.Equal(t, c.exact, exact, "%+v", c)
		}
	}
	for observed, want := range map[string]string{"": "", "open/1": "open/1", "mine/5": "mine", "open/secret": "open/secret"} {
		scope, err := a.watch(atPath(observed))
		require.NoError(t, err)
		require.Equal(t, atPath(want), scope)
	}
	_, err := a.watch(atPath("closed"))
	require.ErrorIs(t, err, errcode.Denied)
}
