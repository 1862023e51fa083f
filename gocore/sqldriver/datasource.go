package sqldriver

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
)

func parseDataSource(name string) (*connector, error) {
	uri, err := content.ParseURI(name)
	if err != nil {
		return nil, err
	}
	c := &connector{uri: uri.Prefix(0).String()}
	if err := c.configure(uri); err != nil {
		code := errcode.Invalid
		if errors.Is(err, errcode.Unsupported) {
			code = errcode.Unsupported
		}
		return nil, code.Errorf("bad data source name %q: %w", name, err)
	}
	return c, nil
}

func (c *connector) configure(uri content.URI) error {
	if uri.Len() > 0 {
		return errors.New("it takes no path")
	}
	compat, _ := uri.Param("compat")
	c.compat = compat == "sqlite3"
	c.deferred = c.compat
	_, query, _ := strings.Cut(uri.String(), "?")
	seen := map[string]bool{}
	for param := range strings.FieldsFuncSeq(query, func(r rune) bool { return r == '&' }) {
		name, _, _ := strings.Cut(param, "=")
		if seen[name] {
			return fmt.Errorf("the parameter %s is given twice", name)
		}
		seen[name] = true
		value, _ := uri.Param(name)
		if err := c.set(name, value); err != nil {
			return fmt.Errorf("%s=%s: %w", name, value, err)
		}
	}
	return nil
}

func (c *connector) set(name, value string) error {
	switch {
	case name == "dir":
		c.dir = value
	case name == "times":
		c.times = strings.FieldsFunc(value, func(r rune) bool { return r == ',' })
	case name == "compat":
		return oneOf(value, "sqlite3", "")
	case !c.compat:
		return errors.New("the parameters are dir, times and compat; those of mattn/go-sqlite3 need compat=sqlite3")
	default:
		return c.setAsMattn(name, value)
	}
	return nil
}

const (
	wordsForOn  = "1 yes true on"
	wordsForOff = "0 no false off"
)

var errNotServed = errcode.Unsupported.Errorf("a served database does not offer this")

// setAsMattn takes a parameter of mattn/go-sqlite3.
func (c *connector) setAsMattn(name, value string) (err error) {
	folded := strings.ToLower(value)
	switch name {
	case "_foreign_keys", "_fk":
		c.setup = "PRAGMA foreign_keys = " + folded
		return oneOf(folded, wordsForOn+" "+wordsForOff, "")
	case "_loc":
		if c.location = time.Local; folded != "auto" {
			c.location, err = time.LoadLocation(value)
		}
		return err
	case "_txlock":
		c.deferred = folded == "deferred"
		return oneOf(folded, "deferred immediate exclusive", "")
	case "mode":
		c.readOnly = c.readOnly || folded == "ro"
		return oneOf(folded, "ro rw rwc", "memory")
	case "_query_only":
		c.readOnly = c.readOnly || among(folded, wordsForOn)
		return oneOf(folded, wordsForOn+" "+wordsForOff, "")
	}
	return checkUnheeded(name, folded)
}

// checkUnheeded accepts a parameter that only tunes the file or the connection,
// which the provider does for itself. It refuses one that would change what
// statements do.
func checkUnheeded(name, value string) error {
	switch name {
	case "_busy_timeout", "_timeout", "_cache_size", "_stmt_cache_size":
		if _, err := strconv.ParseInt(value, 10, 64); err != nil {
			return errors.New("the value must be an integer")
		}
		return nil
	case "_journal_mode", "_journal":
		return oneOf(value, "delete truncate persist memory wal off", "")
	case "_synchronous", "_sync":
		return oneOf(value, "0 off 1 normal 2 full 3 extra", "")
	case "_auto_vacuum", "_vacuum":
		return oneOf(value, "0 none 1 full 2 incremental", "")
	case "_mutex":
		return oneOf(value, "no full", "")
	case "cache":
		return oneOf(value, "shared private", "")
	case "_locking_mode", "_locking":
		return oneOf(value, "normal", "exclusive")
	case "_case_sensitive_like", "_cslike", "_defer_foreign_keys", "_defer_fk", "_ignore_check_constraints",
		"_recursive_triggers", "_rt", "_secure_delete", "_writable_schema", "immutable", "nolock":
		return oneOf(value, wordsForOff, wordsForOn+" fast")
	case "vfs", "_auth", "_auth_user", "_auth_pass", "_auth_crypt", "_auth_salt":
		return errNotServed
	}
	return errors.New("there is no such parameter")
}

// oneOf checks a value against the words that are allowed, and those that
// mattn/go-sqlite3 takes but this driver cannot.
func oneOf(value, allowed, refused string) error {
	switch {
	case among(value, allowed):
		return nil
	case among(value, refused):
		return errNotServed
	}
	return fmt.Errorf("the value must be one of: %s", allowed)
}

func among(value, words string) bool { return slices.Contains(strings.Fields(words), value) }
