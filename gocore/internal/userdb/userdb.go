// Package userdb owns the reading of user and group names, so that a name
// means the same in a policy, a grant and a URI.
package userdb

import (
	"errors"
	"math"
	"os/user"
	"strconv"
	"strings"

	"github.com/transom/transom/errcode"
)

// UID returns the id of a user, given by name or number.
func UID(name string) (int, error) {
	return lookupID("user", name, func() (string, error) {
		u, err := user.Lookup(name)
		if err != nil {
			return "", err
		}
		return u.Uid, nil
	})
}

// GID returns the id of a group, given by name or number.
func GID(name string) (int, error) {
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
	if strings.Trim(name, "0123456789") != "" {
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
