package broker

import (
	"fmt"
	"os"
	"os/user"
	"slices"
	"strconv"
	"strings"
	"syscall"
)

// A providerUser is the user that a provider runs as.
type providerUser struct {
	uid, gid   int
	name, home string // empty for a uid that the user database lacks
}

// lookupAccount takes a name or a uid. A uid that the user database lacks gets
// the group of the same number.
func lookupAccount(name string) (providerUser, error) {
	lookup := user.Lookup
	number, notNumber := strconv.ParseUint(name, 10, 31)
	if notNumber == nil {
		lookup = user.LookupId
	}
	u, err := lookup(name)
	if err != nil && notNumber == nil {
		return providerUser{uid: int(number), gid: int(number)}, nil
	} else if err != nil {
		return providerUser{}, fmt.Errorf("there is no user %q", name)
	}
	a := providerUser{name: u.Username, home: u.HomeDir}
	_, err = fmt.Sscan(u.Uid+" "+u.Gid, &a.uid, &a.gid)
	return a, err
}

// foreign reports whether the account is not the broker's own.
func (a providerUser) foreign() bool { return a.uid != os.Geteuid() }

// credential returns what a child must become, or nil to stay as it is.
func (a providerUser) credential() (*syscall.Credential, error) {
	if !a.foreign() {
		return nil, nil
	}
	cred := &syscall.Credential{Uid: uint32(a.uid), Gid: uint32(a.gid)}
	if a.name == "" {
		return cred, nil
	}
	groups, err := (&user.User{Username: a.name, Gid: strconv.Itoa(a.gid)}).GroupIds()
	for _, group := range groups {
		if gid, err := strconv.ParseUint(group, 10, 32); err == nil {
			cred.Groups = append(cred.Groups, uint32(gid))
		}
	}
	return cred, err
}

// environment returns what a child inherits. Another user gets none of the
// broker's secrets, and nobody gets what was meant for the broker alone.
func (a providerUser) environment() []string {
	env := slices.DeleteFunc(os.Environ(), func(entry string) bool {
		if a.foreign() {
			return !hasPrefix(entry, "PATH=", "LANG=", "LC_", "TZ=")
		}
		return hasPrefix(entry, "LISTEN_PID", "LISTEN_FD", "NOTIFY_SOCKET=", "WATCHDOG_", "JOURNAL_STREAM=", idleVar+"=")
	})
	if a.foreign() && a.name != "" {
		env = append(env, "HOME="+a.home, "USER="+a.name, "LOGNAME="+a.name)
	}
	return env
}

func hasPrefix(s string, prefixes ...string) bool {
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(s, prefix) })
}
