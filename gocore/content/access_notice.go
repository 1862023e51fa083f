package content

import (
	"slices"

	"github.com/transom/transom/gocore/internal/notice"
)

// A Concealer keeps more from some callers than the policy's rules say, such as
// views of a hidden table. Observers are not told of changes that it conceals.
// The provider must answer calls there exactly as if nothing were there, and the
// host leaves that to it even where a rule hides the first segment too.
// Conceals must be quick, and may run within [Notifier.Notify]. If it panics,
// the change is concealed.
type Concealer interface {
	Conceals(a Access, uri URI) bool
}

// watch admits an observer of u, and returns the URI to match changes against.
// Where that is not u, all changes below it count: to be woken for one row
// alone would tell the caller about a row that it may be unable to see.
//
// A hidden path can be watched, as a missing one can. It yields no notices.
func (a Access) watch(u URI) (URI, error) {
	if !a.holds(u, Read) && !a.readsBelow(u) {
		return URI{}, a.denial(u, Read)
	}
	return a.coarsen(u), nil
}

// screen cuts a message for an observer of a URI down to what the caller may know.
func (a Access) screen(m notice.Message[URI], observed URI) notice.Message[URI] {
	changed := m.URIs
	m.URIs = nil
	for _, u := range changed {
		shown, exact, ok := a.notice(u, observed)
		if ok && !exact {
			m.Flags = 0
		}
		if ok && (exact || !slices.Contains(m.URIs, shown)) {
			m.URIs = append(m.URIs, shown)
		}
	}
	return m
}

// notice decides what an observer is told of a change, by its rights at this
// moment. Unless exact, shown only says where to look again, and the kind of
// change is not to be passed on.
func (a Access) notice(changed, observed URI) (shown URI, exact, ok bool) {
	if a.owner {
		return changed, true, true
	}
	a = a.current()
	if a.conceals(changed) {
		return URI{}, false, false
	}
	shown, exact = a.coarsen(changed), a.depth(changed, (*guardRule).trims) == 0
	if shown.Len() < observed.Len() {
		shown, exact = observed, false
	}
	switch {
	case a.conceals(shown):
		return URI{}, false, false
	case a.holds(shown, Read):
		return shown, exact, true
	case a.readsBelow(shown):
		return observed, false, true
	}
	// An exact grant on a table does not cover its rows' URIs, but shows the rows.
	for n := shown.Len() - 1; n >= max(observed.Len(), 1); n-- {
		if above := shown.Prefix(n); a.holds(above, Read) {
			return above, false, true
		}
	}
	return URI{}, false, false
}

func (a Access) conceals(u URI) bool {
	if a.guard == nil || a.Hidden(u) {
		return true
	}
	concealed, err := a.guard.conceals(a, u)
	return concealed || err != nil
}

// coarsen cuts u back to the path of a rule that keeps rows or columns from
// the caller, since the rest of it may be the key of such a row.
func (a Access) coarsen(u URI) URI {
	if n := a.depth(u, (*guardRule).trims); n > 0 && n < u.Len() {
		return u.Prefix(n)
	}
	return u
}

// readsBelow reports whether a rule or grant lets the caller read something under u.
func (a Access) readsBelow(u URI) bool {
	if a.guard == nil {
		return false
	}
	for i := range a.guard.rules {
		if r := &a.guard.rules[i]; r.read.has(&a.caller) && r.path.meets(u, patternSegment.is) {
			return true
		}
	}
	for i := range a.held {
		if h := &a.held[i]; h.right == Read && u.Contains(h.uri) {
			return true
		}
	}
	return false
}
