// Package principal names those who hold rights and are held to limits: users
// and apps.
package principal

import (
	"strconv"
)

// AppPrefix comes before an app's name wherever a user's name could stand.
const AppPrefix = "app:"

// NoID is an app's uid and gid. Linux gives it to no user or group.
const NoID = -1

// An ID is one user or one app. It is comparable, so it can be a map's key.
type ID struct {
	UID int    // NoID for an app
	App string // "" for a user
}

// User returns the ID of the user with a uid.
func User(uid int) ID { return ID{UID: uid} }

// App returns the ID of the app with a name.
func App(name string) ID { return ID{UID: NoID, App: name} }

// Name gives "1000" or "app:NAME", as a policy or a grant spells it.
func (id ID) Name() string {
	if id.App != "" {
		return AppPrefix + id.App
	}
	return strconv.FormatUint(uint64(uint32(id.UID)), 10)
}

// String gives "uid 1000" or "app:NAME", for a message.
func (id ID) String() string {
	if id.App != "" {
		return id.Name()
	}
	return "uid " + id.Name()
}
