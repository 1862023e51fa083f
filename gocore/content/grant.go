package content

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/principal"
)

// A Grant gives one user or app rights on a URI while a provider runs. The policy's
// restrictions still bind its holder.
//
// The provider's own user and root may grant anything. Others may pass on what
// they hold, for no wider a scope and no longer a time, and what they pass on
// ends when their own right does.
type Grant struct {
	URI     string
	User    string // a name, a uid or "app:NAME"; listings give a user's uid
	Rights  Right
	Prefix  bool      // also all that lies below the URI
	Persist bool      // keep it across restarts, in the publication's GrantsFile
	Expires time.Time // zero for never
}

// maxGrantURI bounds, with the limits on their number, the memory that grants take.
const maxGrantURI = 2048

// grant gives spec's rights on u, which is spec.URI in the provider's spelling.
// It replaces a grant of the same right and scope between the same two users.
func (g *guard) grant(a Access, u URI, spec Grant) error {
	if err := g.validateGrant(u, spec); err != nil {
		return err
	}
	if !a.holds(u, spec.Rights) {
		return a.denial(u, spec.Rights)
	}
	holder, err := lookupHolder(spec.User)
	if err != nil {
		return err
	}
	h := heldGrant{
		grantScope: grantScope{uri: bareURI(u), prefix: spec.Prefix, holder: holder},
		persist:    spec.Persist, expires: spec.Expires.Round(0).UTC(), giver: a.caller,
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	a = a.current()
	all := slices.Clone(unexpired(g.table.Load().all, g.now()))
	for _, h.right = range []Right{Read, Write} {
		if spec.Rights&h.right == 0 {
			continue
		}
		if err := a.mayGive(h); err != nil {
			return err
		}
		all = append(slices.DeleteFunc(all, h.replaces), h)
	}
	if err := g.checkGrantLimits(all, a.principal()); err != nil {
		return err
	}
	all = g.founded(all)
	if err := g.saveLocked(all); err != nil {
		return err
	}
	g.installLocked(all)
	return nil
}

func (g *guard) validateGrant(u URI, spec Grant) error {
	switch {
	case spec.Rights == 0 || spec.Rights > allRights:
		return errcode.Invalid.Errorf("a grant must give the right to read, to write or both")
	case bareURI(u) != u.WithUser(""):
		return errcode.Invalid.Errorf("a grant's URI cannot have parameters: they would not narrow it")
	case len(u.String()) > maxGrantURI:
		return errcode.Limit.Errorf("a grant's URI cannot be longer than %d bytes", maxGrantURI)
	case spec.Persist && g.store.file == "":
		return errcode.Unsupported.Errorf("this provider has no grants file, so it cannot keep a grant across restarts")
	case spec.Expires.IsZero():
	case !spec.Expires.After(g.now()):
		return errcode.Invalid.Errorf("the grant's expiry, %s, has passed", spec.Expires.Format(time.RFC3339))
	case spec.Expires.UTC().Year() > 9999:
		return errcode.Invalid.Errorf("the grant's expiry is after the year 9999")
	}
	return nil
}

func lookupHolder(name string) (principal.ID, error) {
	if name == everyUser || name == everyApp || strings.HasPrefix(name, "@") {
		return principal.ID{}, errcode.Invalid.Errorf("a grant is to one user or app, not to %q; groups belong in the policy", name)
	}
	return lookupPrincipal(name)
}

// bareURI drops the parts of u that play no part in access: its user and parameters.
func bareURI(u URI) URI { return u.WithUser("").Prefix(u.Len()) }

// mayGive refuses a grant that would give more than the caller has.
func (a Access) mayGive(h heldGrant) error {
	if a.owner {
		return nil
	}
	if a.guard.opened(&a.caller, h.uri)&h.right == 0 && !slices.ContainsFunc(a.held, h.within) {
		return errcode.Denied.Errorf("permission denied: %s cannot pass on the right to %s for a wider scope or a longer time than it holds it", a.principal(), h.right)
	}
	for r := range a.restrictions() {
		// Such a filter would show the receiver other rows than it shows the giver.
		if (strings.Contains(r.filter, ":uid") || strings.Contains(r.filter, ":app")) && !a.Hidden(h.uri) &&
			(r.path.binds(h.uri) || h.prefix && r.path.meets(h.uri, patternSegment.resembles)) {
			return errcode.Denied.Errorf("permission denied: %s cannot pass on rows that are filtered by user or app", a.principal())
		}
	}
	return nil
}

// manages reports whether the caller may list and revoke a grant.
func (a Access) manages(h heldGrant) bool {
	return a.owner || h.holder == a.principal() || h.givenBy() == a.principal()
}

// revoke takes rights (both, if 0) from the grants at or below u that are held
// by user (anyone, if ""), and returns how many it changed. Grants passed on
// from them end too. If the file cannot be written they end all the same, and
// the error says that a restart would bring them back.
func (g *guard) revoke(a Access, u URI, user string, rights Right) (n int, err error) {
	if rights > allRights {
		return 0, errcode.Invalid.Errorf("cannot revoke the unknown %s", rights)
	}
	rights = cmp.Or(rights, allRights)
	var holder principal.ID
	if user != "" {
		if holder, err = lookupHolder(user); err != nil {
			return 0, err
		}
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	var ended, left []heldGrant
	for _, h := range unexpired(g.table.Load().all, g.now()) {
		if a.manages(h) && h.right&rights != 0 && (user == "" || h.holder == holder) && u.Contains(h.uri) {
			ended = append(ended, h)
		} else {
			left = append(left, h)
		}
	}
	left = g.founded(left)
	if err = g.saveLocked(left); err != nil {
		g.unsaved = true
		err = errcode.Of(err).Errorf("revoked only until the provider restarts: %w", err)
	}
	g.installLocked(left)
	return len(listGrants(ended)), err
}

// grants lists the grants at or below u: all for the owner, and for others
// those that they hold or gave.
func (g *guard) grants(a Access, u URI) []Grant {
	var found []heldGrant
	for _, h := range unexpired(g.table.Load().all, g.now()) {
		if a.manages(h) && u.Contains(h.uri) && (h.givenBy() == a.principal() || !a.Hidden(h.uri)) {
			found = append(found, h)
		}
	}
	return listGrants(found)
}

// listGrants joins the rights of grants that differ in nothing else, and sorts them.
func listGrants(all []heldGrant) []Grant {
	var list []Grant
	index := map[Grant]int{}
	for _, h := range all {
		key := Grant{URI: h.uri.String(), User: h.holder.Name(), Prefix: h.prefix, Persist: h.persist, Expires: h.expires}
		if _, ok := index[key]; !ok {
			index[key], list = len(list), append(list, key)
		}
		list[index[key]].Rights |= h.right
	}
	slices.SortStableFunc(list, func(a, b Grant) int {
		return cmp.Or(cmp.Compare(a.URI, b.URI), cmp.Compare(len(a.User), len(b.User)), cmp.Compare(a.User, b.User))
	})
	return list
}
