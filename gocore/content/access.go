package content

import (
	"context"
	"fmt"
	"iter"
	"slices"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/principal"
)

// Access is what one caller may do, as of the start of its call. The host has
// checked the call's own URI; a provider asks about anything else that the
// call would touch. It is immutable, and the zero Access allows nothing.
type Access struct {
	guard   *guard // nil outside a call
	caller  binderlike.Identity
	owner   bool
	held    []heldGrant // the caller's unexpired grants; shared, not to be modified
	version uint64      // of the table that held came from
}

// A Restriction is what an [Enforcer] must keep from a caller at some URI.
type Restriction struct {
	HideColumns []string // spelt as in the policy; compare them in any letter case
	Filters     []string // SQL conditions that must all hold; see [Rule] for :uid and :app
}

// AccessOf returns the access of the caller being served. Outside a call it is
// that of the provider's own user.
func AccessOf(ctx context.Context) Access {
	if c := callOf(ctx); c != nil {
		return c.access
	}
	return Access{caller: binderlike.Self(), owner: true}
}

// Caller returns who is calling, as the kernel reported it. Every app has the
// UID -1, which is no user's, so tell apps apart by [Access.App].
func (a Access) Caller() binderlike.Identity { return a.caller }

// App returns the name of the app that is calling, or "" for a user.
func (a Access) App() string { return a.caller.App }

func (a *Access) principal() principal.ID { return principalOf(&a.caller) }

func principalOf(id *binderlike.Identity) principal.ID { return principal.Of(id.UID, id.App) }

// Owner reports whether the caller is the provider's own user or root. An app never is.
func (a Access) Owner() bool { return a.owner }

// Can reports whether the caller has all of rights on u, and u is not hidden
// from it. The URI must be in the provider's own spelling; see [Normalizer].
func (a Access) Can(u URI, rights Right) bool {
	return a.holds(u, rights) && !a.Hidden(u)
}

// Hidden reports whether u must seem to the caller not to exist.
func (a Access) Hidden(u URI) bool { return a.hiddenFrom(u) > 0 }

// ReadsAll reports whether the caller may read every path, with nothing hidden or filtered.
func (a Access) ReadsAll() bool {
	for range a.restrictions() {
		return false
	}
	return a.owner || a.guard != nil && a.guard.everywhere.read.has(&a.caller)
}

// Subqueries reports whether the caller's SQL text may hold subqueries: the
// policy must allow them, and the caller must be able to read everything.
func (a Access) Subqueries() bool {
	return a.guard != nil && a.guard.subqueries && a.ReadsAll()
}

// Restriction returns the columns and rows to keep from the caller at u.
func (a Access) Restriction(u URI) Restriction {
	var all Restriction
	for r := range a.restrictions() {
		if !r.path.binds(u) {
			continue
		}
		all.HideColumns = append(all.HideColumns, r.hideColumns...)
		if r.filter != "" {
			all.Filters = append(all.Filters, r.filter)
		}
	}
	return all
}

// Named reports whether the owner singled out u itself for this caller: by a
// rule without wildcards that opens or trims u for it or exempts it, or by a
// grant. A provider can ask this of something that shows restricted data in
// another form, such as a view. A grant that was passed on does not count, since
// anyone who may read everything could give itself one.
func (a Access) Named(u URI) bool {
	if a.owner || a.guard == nil {
		return a.owner
	}
	for i := range a.guard.rules {
		if r := &a.guard.rules[i]; r.path.names(u) && (r.trims() || r.rights(&a.caller) != 0 || r.exempt.has(&a.caller)) {
			return true
		}
	}
	return slices.ContainsFunc(a.held, func(h heldGrant) bool {
		return a.guard.owns(h.givenBy()) && h.uri.Len() == u.Len() && h.uri.Contains(u)
	})
}

// Key is for caches of whatever depends on the caller's access. Two callers of
// one publication with equal keys are treated alike. The owner's key is empty.
func (a Access) Key() string {
	if a.owner {
		return ""
	}
	if a.guard == nil {
		return "-"
	}
	key := append(make([]byte, 0, 64), '0'+byte(a.guard.everywhere.rights(&a.caller)))
	personal := len(a.held) > 0
	for i := range a.guard.rules {
		r, base := &a.guard.rules[i], byte('0')
		if r.restricts(&a.caller) {
			base, personal = 'a', personal || r.filter != ""
		}
		key = append(key, base+byte(r.rights(&a.caller)))
	}
	if personal {
		// Within one version grants only expire, so their number tells which are left.
		key = fmt.Appendf(key, "/%s/%d/%d", a.principal().Name(), a.version, len(a.held))
	}
	return string(key)
}

// current returns the same caller's access as it is now.
func (a Access) current() Access {
	if a.owner || a.guard == nil {
		return a
	}
	return a.guard.access(a.caller)
}

// restrictions yields the rules that restrict the caller, on whatever path.
func (a *Access) restrictions() iter.Seq[*guardRule] {
	return func(yield func(*guardRule) bool) {
		if a.owner || a.guard == nil {
			return
		}
		for i := range a.guard.rules {
			if r := &a.guard.rules[i]; r.restricts(&a.caller) && !yield(r) {
				return
			}
		}
	}
}

// depth gives the length of the shortest path over u that restricts the caller
// in a certain way, or 0 if there is none.
func (a Access) depth(u URI, way func(*guardRule) bool) (n int) {
	for r := range a.restrictions() {
		if way(r) && (n == 0 || len(r.path) < n) && r.path.binds(u) {
			n = len(r.path)
		}
	}
	return n
}

func (a Access) hiddenFrom(u URI) int {
	return a.depth(u, func(r *guardRule) bool { return r.hidden })
}

// holds reports whether the caller has all of want on u, hidden or not.
func (a Access) holds(u URI, want Right) bool {
	if a.owner || a.guard == nil {
		return a.owner
	}
	if want == 0 {
		return a.admitted()
	}
	want &^= a.guard.opened(&a.caller, u)
	for i := 0; want != 0 && i < len(a.held); i++ {
		if a.held[i].reaches(u) {
			want &^= a.held[i].right
		}
	}
	return want == 0
}

// admitted reports whether the caller has any right on anything.
func (a Access) admitted() bool {
	if a.owner || a.guard == nil {
		return a.owner
	}
	return len(a.held) > 0 || a.guard.everywhere.rights(&a.caller) != 0 ||
		slices.ContainsFunc(a.guard.rules, func(r guardRule) bool { return r.rights(&a.caller) != 0 })
}

// check refuses a call that needs rights on u. Rights come first, so that a
// caller without them cannot tell a hidden path from any other.
func (a Access) check(u URI, rights Right) error {
	if a.owner {
		return nil
	}
	if !a.holds(u, rights) {
		return a.denial(u, rights)
	}
	n := a.hiddenFrom(u)
	if n == 0 {
		return nil
	}
	if n == 1 {
		if concealed, _ := a.guard.conceals(a, u); concealed {
			return nil // only the provider can fail in every way just as it does for a missing table
		}
		if a.guard.enforcer {
			return errcode.NotFound.Errorf("no table or view %q", u.Segment(0))
		}
	}
	return errcode.NotFound.Errorf("nothing at %s", u)
}

// denial leaves out the path: in the provider's spelling, it would show that a name exists.
func (a Access) denial(u URI, rights Right) error {
	verb := rights.String()
	if rights == 0 {
		verb = "use"
	}
	return errcode.Denied.Errorf("permission denied: %s may not %s this URI of %q", a.principal(), verb, u.Authority())
}
