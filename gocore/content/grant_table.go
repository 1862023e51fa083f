package content

import (
	"slices"
	"time"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/principal"
)

// Limits on grants, each right counting as one. The owner's are counted apart,
// so that other users cannot use them up.
const (
	maxOwnerGrants  = 8192
	maxPassedGrants = 4096
	maxGrantsByUser = 256
)

// A grantScope is one right of one user or app on one URI or subtree.
type grantScope struct {
	uri    URI // bare
	prefix bool
	holder principal.ID
	right  Right
}

// A heldGrant is a right as it was given.
type heldGrant struct {
	grantScope
	persist bool
	expires time.Time // in UTC; zero for never
	giver   binderlike.Identity
}

func (h *heldGrant) givenBy() principal.ID { return principalOf(&h.giver) }

func (h *heldGrant) reaches(u URI) bool {
	return (h.prefix || h.uri.Len() == u.Len()) && h.uri.Contains(u)
}

func (h heldGrant) replaces(old heldGrant) bool {
	return h.grantScope == old.grantScope && h.givenBy() == old.givenBy()
}

func (h heldGrant) equal(other heldGrant) bool {
	return h.replaces(other) && h.expires.Equal(other.expires)
}

// within reports whether h gives nothing that source does not.
func (h heldGrant) within(source heldGrant) bool {
	return h.right == source.right && source.reaches(h.uri) &&
		(source.prefix || !h.prefix) && (source.persist || !h.persist) &&
		(source.expires.IsZero() || !h.expires.IsZero() && !h.expires.After(source.expires))
}

// unexpired never modifies all, and may return it.
func unexpired(all []heldGrant, now time.Time) []heldGrant {
	expired := func(h heldGrant) bool { return !h.expires.IsZero() && !now.Before(h.expires) }
	if !slices.ContainsFunc(all, expired) {
		return all
	}
	return slices.DeleteFunc(slices.Clone(all), expired)
}

func persistent(all []heldGrant) []heldGrant {
	return slices.DeleteFunc(slices.Clone(all), func(h heldGrant) bool { return !h.persist })
}

// A grantTable is immutable, so that a call can keep the one it began with.
type grantTable struct {
	version  uint64
	all      []heldGrant
	byHolder map[principal.ID][]heldGrant
}

func newGrantTable(all []heldGrant, version uint64) *grantTable {
	t := &grantTable{version: version, all: all, byHolder: map[principal.ID][]heldGrant{}}
	for _, h := range all {
		t.byHolder[h.holder] = append(t.byHolder[h.holder], h)
	}
	return t
}

func (g *guard) installLocked(all []heldGrant) {
	g.table.Store(newGrantTable(all, g.table.Load().version+1))
}

// founded returns the grants that can be traced back to the owner or the
// policy. Working outward from those drops rings of users who granted to each other.
func (g *guard) founded(all []heldGrant) []heldGrant {
	good := make([]heldGrant, 0, len(all))
	doubtful := map[principal.ID][]heldGrant{} // by giver
	for _, h := range all {
		if g.owns(h.givenBy()) || g.opened(&h.giver, h.uri)&h.right != 0 {
			good = append(good, h)
		} else {
			doubtful[h.givenBy()] = append(doubtful[h.givenBy()], h)
		}
	}
	for i := 0; i < len(good) && len(doubtful) > 0; i++ {
		source := good[i]
		doubtful[source.holder] = slices.DeleteFunc(doubtful[source.holder], func(h heldGrant) bool {
			if !h.within(source) {
				return false
			}
			good = append(good, h)
			return true
		})
	}
	return good
}

// checkGrantLimits refuses a table in which giver has gone over a limit.
func (g *guard) checkGrantLimits(all []heldGrant, giver principal.ID) error {
	var passed, own int
	for _, h := range all {
		if !g.owns(h.givenBy()) {
			passed++
		}
		if h.givenBy() == giver {
			own++
		}
	}
	const format = "the limit on grants %s (%d) is reached; revoke some"
	switch {
	case g.owns(giver):
		if len(all)-passed > maxOwnerGrants {
			return errcode.Limit.Errorf(format, "by the provider's owner", maxOwnerGrants)
		}
	case own > maxGrantsByUser:
		return errcode.Limit.Errorf(format, "passed on by one user or app", maxGrantsByUser)
	case passed > maxPassedGrants:
		return errcode.Limit.Errorf(format, "passed on by all users", maxPassedGrants)
	}
	return nil
}

// loadGrants takes up the kept grants, but for any whose giver has lost the right.
func (g *guard) loadGrants() error {
	if err := g.store.file.CheckPrivate(); err != nil {
		return err
	}
	kept, err := g.store.read()
	if err != nil {
		return err
	}
	kept = unexpired(kept, g.now())
	good := g.founded(kept)
	g.unsaved = len(good) < len(kept)
	g.table.Store(newGrantTable(good, 0))
	return nil
}

// saveLocked brings the file up to date with all, if it would change.
func (g *guard) saveLocked(all []heldGrant) error {
	kept := persistent(all)
	if !g.unsaved && slices.EqualFunc(kept, persistent(g.table.Load().all), heldGrant.equal) {
		return nil
	}
	if err := g.store.write(kept); err != nil {
		return err
	}
	g.unsaved = false
	return nil
}
