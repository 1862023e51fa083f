package content

import (
	"encoding/json"
	"math"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
)

var uriSpellings = map[string]string{
	"content://a":                  "content://a",
	"content://a/":                 "content://a",
	"content://a//b///c/":          "content://a/b/c",
	"content://A/B":                "content://A/B",
	"content://a/./../b":           "content://a/./../b",
	"content://a/Order Details":    "content://a/Order%20Details",
	"content://a/caf\u00e9":        "content://a/caf%C3%A9",
	"content://a/caf%c3%a9":        "content://a/caf%C3%A9",
	"content://%61/%31":            "content://a/1",
	"content://a/b%2fc":            "content://a/b%2Fc",
	"content://a/b+c":              "content://a/b%2Bc",
	"content://a/\x00\xff\n":       "content://a/%00%FF%0A",
	"content://a/_-!.~'()*":        "content://a/_-!.~'()*",
	"content://a/x@y":              "content://a/x%40y",
	"content://ann@a/b":            "content://ann@a/b",
	"content://ann@corp@a":         "content://ann%40corp@a",
	"content://a%40b":              "content://a%40b",
	"content://a?":                 "content://a",
	"content://a/t/?schema=":       "content://a/t?schema",
	"content://a?z=1&&b=2&z=0&=":   "content://a?b=2&z=1&z=0",
	"content://a?q=x+y%2B/?=&=odd": "content://a?=odd&q=x%20y%2B%2F%3F%3D",
}

func TestParseURI_GivesOneSpelling(t *testing.T) {
	for spelling, canonical := range uriSpellings {
		u, err := ParseURI(spelling)
		require.NoError(t, err)
		assert.Equal(t, canonical, u.String())
		assert.True(t, u == MustParseURI(canonical), "%q", spelling)
	}
}

func TestParseURI_NamesTheFault(t *testing.T) {
	for s, cause := range map[string]string{
		"":                 "must begin with content://",
		"abc":              "must begin with content://",
		"abc:123":          "must begin with content://",
		"content:/a":       "must begin with content://",
		"file:///etc":      "must begin with content://",
		"content://":       "no authority",
		"content:///t":     "no authority",
		"content://?a":     "no authority",
		"content://ann@":   "no authority",
		"content://ann@/t": "no authority",
		"content://@a":     "no user",
		"content://a/100%": "two hex digits",
		"content://a/%4":   "two hex digits",
		"content://a/%zz":  "two hex digits",
		"content://a?x=%":  "two hex digits",
		"content://a/C#":   "%23",
	} {
		_, err := ParseURI(s)
		assert.ErrorIs(t, err, errcode.Invalid, s)
		assert.ErrorContains(t, err, cause, s)
		assert.Panics(t, func() { MustParseURI(s) })
	}
	_, err := ParseURI(strings.Repeat("x", 1<<20))
	assert.Less(t, len(err.Error()), 300)
}

func TestURI_Parts(t *testing.T) {
	u := MustParseURI("content://ann@my db/a%2Fb/7?x=1+2&flag&x=3")
	assert.Equal(t, "ann", u.User())
	assert.Equal(t, "my db", u.Authority())
	assert.Equal(t, []string{"a/b", "7"}, u.Segments())
	assert.Equal(t, []string{"", "a/b", "7", ""}, []string{u.Segment(-1), u.Segment(0), u.Segment(1), u.Segment(2)})
	for name, want := range map[string]string{"x": "1 2", "flag": ""} {
		got, ok := u.Param(name)
		assert.True(t, ok)
		assert.Equal(t, want, got)
	}
	_, ok := u.Param("X")
	assert.False(t, ok)

	for want, got := range map[string]URI{
		"content://ann@my db":                        u.Prefix(0),
		"content://ann@my db/a%2Fb":                  u.Prefix(1),
		"content://ann@my db/a%2Fb/7":                u.Prefix(9),
		"content://my db/a%2Fb/7?flag&x=1+2&x=3":     u.WithUser(""),
		"content://0@my db/a%2Fb/7?flag&x=1+2&x=3":   u.WithUser("0"),
		"content://ann@my db/a%2Fb/7?flag&x=%26":     u.WithParam("x", "&"),
		"content://ann@my db/%3F/b?k=v":              u.Prefix(0).WithParam("k", "v").Append("?", "b"),
		"content://my db/..%2F..":                    NewURI("my db", "../.."),
		"content://my db/t/-9223372036854775808?a=b": MustParseURI("content://my db/t?a=b").WithID(math.MinInt64),
	} {
		assert.Equal(t, MustParseURI(want), got)
	}
}

func TestURI_ID(t *testing.T) {
	table := MustParseURI("content://ctstest/testPath1")
	for _, id := range []int64{1, -5, math.MaxInt64} {
		row := table.WithID(id)
		got, err := row.ID()
		require.NoError(t, err)
		assert.Equal(t, id, got)
		assert.Equal(t, table, row.Prefix(row.Len()-1))
	}
	for _, u := range []URI{{}, table, table.Prefix(0), table.Append("1.5"), table.Append("9223372036854775808")} {
		_, err := u.ID()
		assert.ErrorIs(t, err, errcode.Invalid, u)
	}
}

func TestURI_ContainsGoesByWholeSegments(t *testing.T) {
	u := MustParseURI("content://a/b?x")
	for other, want := range map[string]bool{
		"content://a/b": true, "content://a/b/c": true, "content://ann@a/%62/c?y": true,
		"content://a": false, "content://a/bc": false, "content://a/b%2Fc": false,
		"content://ab/b": false, "content://a/B": false, "content://a%2Fb": false,
	} {
		assert.Equal(t, want, u.Contains(MustParseURI(other)), other)
	}
	assert.False(t, u.Prefix(0).Contains(NewURI("ab")))
	assert.False(t, u.Contains(URI{}))
	assert.False(t, URI{}.Contains(u))
}

func TestURI_ZeroStaysZero(t *testing.T) {
	var u URI
	for _, derived := range []URI{u.Append("a"), u.WithID(1), u.WithUser("ann"), u.WithParam("a", "b"), u.Prefix(1), NewURI("", "a"), NewURI("a", "t").Append("")} {
		assert.True(t, derived.IsZero())
	}
	assert.Empty(t, u.String()+u.User()+u.Authority()+u.Segment(0))
	assert.Zero(t, u.Len())
}

func TestURI_TextMarshalling(t *testing.T) {
	want := []URI{NewURI("a", "b c"), {}}
	text, err := json.Marshal(want)
	require.NoError(t, err)
	assert.JSONEq(t, `["content://a/b%20c", ""]`, string(text))
	got := []URI{{}, NewURI("stale")}
	require.NoError(t, json.Unmarshal(text, &got))
	assert.Equal(t, want, got)
	assert.ErrorIs(t, json.Unmarshal([]byte(`["http://a"]`), &got), errcode.Invalid)
}

func TestURI_ReadingACanonicalOneDoesNotAllocate(t *testing.T) {
	var m Matcher[int]
	m.Add("*/#", 1)
	for _, s := range []string{"content://articles/item/12", "content://ann@shop/Order%20Details/12"} {
		assert.Zero(t, testing.AllocsPerRun(20, func() {
			u := MustParseURI(s)
			id, _ := u.ID()
			_, matched := m.Match(u)
			if u.Authority() == "" || u.Len() != 2 || u.Segment(1) != "12" || id != 12 || !matched || !u.Prefix(1).Contains(u) {
				t.Error("misread", s)
			}
		}), s)
	}
}

// FuzzParseURI checks the fast parser against the general one, and the general
// one against net/url.
func FuzzParseURI(f *testing.F) {
	for spelling := range uriSpellings {
		f.Add(strings.TrimPrefix(spelling, uriScheme))
	}
	f.Fuzz(func(t *testing.T, rest string) {
		u, err := ParseURI(uriScheme + rest)
		general, fault := parseAnyURI(uriScheme + rest)
		require.Equal(t, general, u)
		require.Equal(t, fault != "", err != nil)
		if err != nil {
			return
		}
		require.Equal(t, u, MustParseURI(u.String()))
		require.False(t, strings.ContainsFunc(u.String(), func(r rune) bool { return r <= ' ' || r > '~' }))

		rest, _, _ = strings.Cut(rest, "?")
		var want []string
		for _, piece := range strings.Split(rest, "/")[1:] {
			if piece != "" {
				segment, err := url.PathUnescape(piece)
				require.NoError(t, err)
				want = append(want, segment)
			}
		}
		require.Equal(t, want, u.Segments())
	})
}

// FuzzBuildURI checks that no bytes in one part can leak into another.
func FuzzBuildURI(f *testing.F) {
	f.Add("ann", "a", "t", "1", "k", "v")
	f.Add("@", "a/b@c", "..", "%2F?#\x00\xff", "&=+", "+ &=")
	f.Fuzz(func(t *testing.T, user, authority, first, second, name, value string) {
		if authority == "" || name == "" || first == "" || second == "" {
			return
		}
		u := NewURI(authority, first).WithParam(name, value).WithUser(user).Append(second)
		require.Equal(t, u, MustParseURI(u.String()))
		require.Equal(t, user, u.User())
		require.Equal(t, authority, u.Authority())
		require.Equal(t, []string{first, second}, u.Segments())
		got, ok := u.Param(name)
		require.True(t, ok)
		require.Equal(t, value, got)
		require.True(t, NewURI(authority, first).Contains(u))
	})
}
