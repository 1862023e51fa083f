package content

import (
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestMatcher_AndroidCases(t *testing.T) {
	for _, slash := range []string{"", "/"} {
		var m Matcher[int]
		for pattern, code := range map[string]int{
			"people": 1, "people/#": 2, "people/#/phones": 3, "people/#/phones/blah": 4, "people/#/phones/#": 4,
			"caller-id": 11, "caller-id/*": 12, "auth/another/path/segment": 13,
		} {
			m.Add("content://"+pattern+slash, code)
		}
		for uri, want := range map[string]int{
			"asdf": 0, "people": 1, "people/": 1, "people/1": 2, "people/asdf": 0, "people/2/phones/asdf": 0,
			"people/2/phones": 3, "people/2/phones/3": 4, "caller-id/": 11, "caller-id/asdf": 12, "caller-id/1": 12,
			"auth/another/path/segment": 13, "auth/another/path": 0,
		} {
			got, ok := m.Match(MustParseURI("content://" + uri))
			assert.Equal(t, want, got, uri)
			assert.Equal(t, want != 0, ok, uri)
		}
	}
}

func TestMatcher_PrefersTheMostExactPatternInAnyOrder(t *testing.T) {
	patterns := []string{"", "a/*", "a/#", "/a/b", "a/b/c", "a/*/d", "a/#/x", "a/%23", "a/%2A", "a/b*", "a/x y", "content://own/a/*"}
	for range 2 {
		var m Matcher[string]
		for _, pattern := range patterns {
			m.Add(pattern, "replaced")
			m.Add(pattern, pattern)
		}
		for uri, want := range map[string]string{
			"x": "", "x/a/b": "/a/b", "x/a/B": "a/*", "x/a/b/d": "a/*/d", "x/a/7/d": "a/*/d", "x/a/7/x": "a/#/x",
			"x/a/7": "a/#", "x/a/007": "a/#", "x/a/%31": "a/#", "x/a//1/": "a/#", "ann@x/a/1?q": "a/#",
			"x/a/-1": "a/*", "x/a/1.5": "a/*", "x/a/\u0663": "a/*", "x/a/b%2Fc": "a/*", "x/a/bb": "a/*",
			"x/a/%23": "a/%23", "x/a/*": "a/%2A", "x/a/b*": "a/b*", "x/a/x%20y": "a/x y",
			"own/a/b": "content://own/a/*", "own/a/b/c": "a/b/c",
		} {
			got, ok := m.Match(MustParseURI("content://" + uri))
			assert.True(t, ok, uri)
			assert.Equal(t, want, got, uri)
		}
		for _, u := range []URI{{}, NewURI("x", "a"), NewURI("x", "a", "b", "e"), NewURI("x", "a", "b", "c", "d")} {
			_, ok := m.Match(u)
			assert.False(t, ok, u)
		}
		slices.Reverse(patterns)
	}
}

func TestMatcher_BadPatternPanics(t *testing.T) {
	for _, pattern := range []string{"100%", "t?schema", "content://", "content:///a", "content://ann@a"} {
		assert.PanicsWithValue(t, fmt.Sprintf("content: bad URI pattern %q", pattern), func() { new(Matcher[int]).Add(pattern, 1) })
	}
}

func ExampleMatcher() {
	var routes Matcher[string]
	routes.Add("item", "all items")
	routes.Add("item/#", "an item by id")
	routes.Add("item/*", "an item by name")

	items := NewURI("shop", "item")
	for _, u := range []URI{items, items.WithID(7), items.Append("nuts/bolts")} {
		kind, _ := routes.Match(u)
		fmt.Println(u, "is", kind)
	}
	// Output:
	// content://shop/item is all items
	// content://shop/item/7 is an item by id
	// content://shop/item/nuts%2Fbolts is an item by name
}
