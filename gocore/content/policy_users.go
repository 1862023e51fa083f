package content

import (
	"slices"
	"strings"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/gocore/internal/userdb"
)

// An audience is one of a policy's lists, with its names looked up.
type audience struct {
	everyone   bool
	uids, gids []int
}

func parseAudience(names []string) (audience, error) {
	var a audience
	for _, name := range names {
		if name == "*" {
			a.everyone = true
			continue
		}
		ids, lookup := &a.uids, userdb.UID
		if group, ok := strings.CutPrefix(name, "@"); ok {
			name, ids, lookup = group, &a.gids, userdb.GID
		}
		id, err := lookup(name)
		if err != nil {
			return audience{}, err
		}
		*ids = append(*ids, id)
	}
	return a, nil
}

func (a *audience) has(id *binderlike.Identity) bool {
	if a.everyone || slices.Contains(a.uids, id.UID) {
		return true
	}
	for _, gid := range a.gids {
		if gid == id.GID || slices.Contains(id.Groups, gid) {
			return true
		}
	}
	return false
}

// An opening is who may read and who may write somewhere.
type opening struct{ read, write audience }

func parseOpening(read, write []string) (o opening, err error) {
	if o.read, err = parseAudience(read); err == nil {
		o.write, err = parseAudience(write)
	}
	return o, err
}

func (o *opening) rights(id *binderlike.Identity) (r Right) {
	if o.read.has(id) {
		r |= Read
	}
	if o.write.has(id) {
		r |= Write
	}
	return r
}
