// Package principal names those who hold rights and are held to limits: users
// and apps.
package principal

import (
	"log/slog"
	"regexp"
	"strconv"

	"github.com/transom/transom/errcode"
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

// Of returns the app, if there is one, and otherwise the user. The uid that an
// app runs under plays no part in who it is.
func Of(uid int, app string) ID {
	if app != "" {
		return App(app)
	}
	return User(uid)
}

// An app's name begins with a letter, so that SQL never takes it for a uid.
var appName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9._-]*$`)

// CheckApp refuses what cannot be an app's name.
func CheckApp(name string) error {
	if len(name) > 255 || !appName.MatchString(name) {
		return errcode.Invalid.Errorf(`%.80q cannot be an app's name: begin with a letter, and use at most 255 letters, digits, ".", "-" and "_"`, name)
	}
	return nil
}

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

// Attr names the user or app in a log.
func (id ID) Attr() slog.Attr {
	if id.App != "" {
		return slog.String("app", id.App)
	}
	return slog.Int("uid", id.UID)
}
