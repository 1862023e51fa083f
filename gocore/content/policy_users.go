package content

import (
	"errors"
	"math"
	"os/user"
	"slices"
	"strconv"
	"strings"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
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
		ids, lookup := &a.uids, lookupUID
		if group, ok := strings.CutPrefix(name, "@"); ok {
			name, ids, lookup = group, &a.gids, lookupGID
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

func lookupUID(name string) (int, error) {
	return lookupID("user", name, func() (string, error) {
		u, err := user.Lookup(name)
		if err != nil {
			return "", err
		}
		return u.Uid, nil
	})
}

func lookupGID(name string) (int, error) {
	return lookupID("group", name, func() (string, error) {
		g, err := user.LookupGroup(name)
		if err != nil {
			return "", err
		}
		return g.Gid, nil
	})
}

// lookupID takes a number as it stands: containers and services often run
// under ids that have no name.
func lookupID(kind, name string, find func() (string, error)) (int, error) {
	// The C library would stop at a NUL and find another name.
	if name == "" || strings.ContainsRune(name, 0) {
		return 0, errcode.Invalid.Errorf("no %s %q", kind, name)
	}
	number := name
	if !allDigits(name) {
		var err error
		number, err = find()
		if errors.Is(err, user.UnknownUserError(name)) || errors.Is(err, user.UnknownGroupError(name)) {
			return 0, errcode.Invalid.Errorf("no %s %q", kind, name)
		} else if err != nil {
			return 0, errcode.IO.Errorf("look up the %s %q: %w", kind, name, err)
		}
	}
	id, err := strconv.ParseUint(number, 10, 32)
	if err != nil || id == math.MaxUint32 {
		return 0, errcode.Invalid.Errorf("the %s id %s is out of range", kind, number)
	}
	return int(id), nil
}
