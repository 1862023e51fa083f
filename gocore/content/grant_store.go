package content

import (
	"fmt"
	"slices"

	"github.com/transom/transom/gocore/internal/grantfile"
)

// A grantStore keeps the persistent grants of some authorities. Those of other
// authorities are left as they are, so publications can share a file.
type grantStore struct {
	file        grantfile.Store // "" for none
	authorities []string
}

func storeOf(p Publication) grantStore {
	return grantStore{grantfile.Store(p.GrantsFile), slices.Clone(p.Authorities)}
}

// parse checks a stored grant, and reports whether it is for these authorities.
func (s grantStore) parse(g grantfile.Stored) (h heldGrant, ours bool, err error) {
	u, err := ParseURI(g.URI)
	right := map[string]Right{"read": Read, "write": Write}[g.Right]
	switch {
	case err != nil:
		return h, false, err
	case u != bareURI(u):
		return h, false, fmt.Errorf("the URI %q has a user or parameters", g.URI)
	case right == 0:
		return h, false, fmt.Errorf("the right %q is neither read nor write", g.Right)
	}
	return heldGrant{
		grantScope: grantScope{uri: u, prefix: g.Prefix, holder: g.Holder, right: right},
		persist:    true, expires: g.Expires, giver: g.Giver,
	}, slices.Contains(s.authorities, u.Authority()), nil
}

func (s grantStore) read() (kept []heldGrant, err error) {
	err = s.file.Read(func(g grantfile.Stored) error {
		h, ours, err := s.parse(g)
		if ours {
			kept = append(kept, h)
		}
		return err
	})
	return kept, err
}

func (s grantStore) write(kept []heldGrant) error {
	stored := make([]grantfile.Stored, len(kept))
	for i, h := range kept {
		stored[i] = grantfile.Stored{
			URI: h.uri.String(), Prefix: h.prefix, Holder: h.holder, Right: h.right.String(), Expires: h.expires, Giver: h.giver,
		}
	}
	return s.file.Replace(func(g grantfile.Stored) (bool, error) {
		_, ours, err := s.parse(g)
		return ours, err
	}, stored)
}
