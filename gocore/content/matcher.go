package content

import (
	"fmt"
	"strings"
)

// A Matcher tells which of a provider's kinds of URI it has been given. The
// zero Matcher is empty and ready to use. Once its patterns are added, any
// number of goroutines may call Match.
type Matcher[T any] struct {
	root matchNode[T] // the first level is the authority
}

type matchNode[T any] struct {
	literals      map[string]*matchNode[T] // by canonical spelling
	number, other *matchNode[T]            // # and *
	value         T
	set           bool
}

// Add makes URIs that fit pattern match v, replacing any value that the same
// pattern had. A pattern is a path such as "item/#", which fits under any
// authority, or a whole URI such as "content://notes/tag/*". The empty pattern
// fits a bare authority.
//
// A segment "#" stands for a run of ASCII digits and "*" for any one segment.
// Write %23 or %2A for the character itself. Add panics if the pattern has a
// bad percent escape, parameters, a user or an empty authority.
func (m *Matcher[T]) Add(pattern string, v T) {
	rest, whole := strings.CutPrefix(pattern, uriScheme)
	if !whole {
		rest = "*/" + pattern
	}
	authority, _, _ := strings.Cut(rest, "/")
	if authority == "" || strings.Contains(authority, "@") || strings.Contains(rest, "?") || !validEscapes(rest) {
		panic(fmt.Sprintf("content: bad URI pattern %q", pattern))
	}
	node := &m.root
	for piece := range strings.SplitSeq(rest, "/") {
		if piece != "" {
			node = node.child(piece)
		}
	}
	node.value, node.set = v, true
}

// child returns the node below n for a piece of a pattern, making it if need be.
func (n *matchNode[T]) child(piece string) *matchNode[T] {
	switch piece {
	case "#":
		n.number = n.number.orNew()
		return n.number
	case "*":
		n.other = n.other.orNew()
		return n.other
	}
	if n.literals == nil {
		n.literals = make(map[string]*matchNode[T])
	}
	key := escapeURIPart(unescapeURIPart(piece))
	n.literals[key] = n.literals[key].orNew()
	return n.literals[key]
}

func (n *matchNode[T]) orNew() *matchNode[T] {
	if n == nil {
		return new(matchNode[T])
	}
	return n
}

// Match returns the value of the pattern that fits u, and whether there is one.
// Where several fit, the leftmost difference decides: a literal comes before
// "#", and "#" before "*". The order of adding, the user and the parameters
// play no part.
func (m *Matcher[T]) Match(u URI) (v T, ok bool) {
	if n := m.root.find(u.rawAuthority(), u.rawPath()); n != nil {
		return n.value, true
	}
	return v, false
}

// find returns the best node for segment and the path after it. An empty
// segment is the end of the URI. No node is visited twice.
func (n *matchNode[T]) find(segment, path string) *matchNode[T] {
	if n == nil || segment == "" && !n.set {
		return nil
	}
	if segment == "" {
		return n
	}
	next, rest := cutSegment(path)
	if found := n.literals[segment].find(next, rest); found != nil {
		return found
	}
	if n.number != nil && !strings.ContainsFunc(segment, func(r rune) bool { return r < '0' || r > '9' }) {
		if found := n.number.find(next, rest); found != nil {
			return found
		}
	}
	return n.other.find(next, rest)
}
