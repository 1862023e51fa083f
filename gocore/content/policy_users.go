package content

import (
	"slices"
	"strings"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/gocore/internal/userdb"
	"github.com/transom/transom/internal/principal"
)

// An audience is one of a policy's lists, with its names looked up.
type audience struct {
	allUsers, allApps bool
	named             []principal.ID
	gids              []int
}

const (
	everyUser = "*"
	everyApp  = principal.AppPrefix + "*"
)

func parseAudience(names []string) (a audience, err error) {
	for _, name := range names {
		if err := a.add(name); err != nil {
			return audience{}, err
		}
	}
	return a, nil
}

func (a *audience) add(name string) error {
	switch group, isGroup := strings.CutPrefix(name, "@"); {
	case name == everyUser:
		a.allUsers = true
	case name == everyApp:
		a.allApps = true
	case isGroup:
		gid, err := userdb.GID(group)
		a.gids = append(a.gids, gid)
		return err
	default:
		id, err := lookupPrincipal(name)
		a.named = append(a.named, id)
		return err
	}
	return nil
}

// lookupPrincipal reads a user's name, a uid or "app:NAME".
func lookupPrincipal(name string) (principal.ID, error) {
	if app, ok := strings.CutPrefix(name, principal.AppPrefix); ok {
		return principal.App(app), principal.CheckApp(app)
	}
	uid, err := userdb.UID(name)
	return principal.User(uid), err
}

func (a *audience) has(id *binderlike.Identity) bool {
	switch {
	case slices.Contains(a.named, principalOf(id)):
		return true
	case id.App != "":
		return a.allApps
	case a.allUsers:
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

// namedApps returns the apps that the policy names, sorted.
func (g *guard) namedApps() (apps []string) {
	named := slices.Concat(g.everywhere.read.named, g.everywhere.write.named)
	for _, r := range g.rules {
		named = append(named, slices.Concat(r.read.named, r.write.named, r.exempt.named)...)
	}
	for _, id := range named {
		if id.App != "" {
			apps = append(apps, id.App)
		}
	}
	slices.Sort(apps)
	return slices.Compact(apps)
}
