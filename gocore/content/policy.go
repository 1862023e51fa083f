package content

import (
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
)

// A Right is a set of things that a caller may do. Neither right implies the other.
type Right uint32

// The rights.
const (
	Read  Right = 1
	Write Right = 2
)

const allRights = Read | Write

// String gives "read", "write", "read and write" or "none".
func (r Right) String() string {
	if r > allRights {
		return fmt.Sprintf("Right(%d)", uint32(r))
	}
	return [...]string{"none", "read", "write", "read and write"}[r]
}

// A Policy says who may use a provider besides the user that runs it and root,
// who may always do everything. The zero Policy admits nobody else.
//
// Its lists hold user names ("alice"), uids ("1000"), groups ("@staff", "@50"),
// apps ("app:viewer"), "*" for every user and "app:*" for every app. An app has
// only the rights that are given to apps. Names are looked up once, when the
// provider is published.
type Policy struct {
	Read  []string // who may read every path
	Write []string // who may write every path

	// Subqueries lets callers who can read everything use subqueries in their SQL text.
	Subqueries bool

	Rules []Rule // all that match a URI apply; their order does not matter
}

// A Rule opens or restricts one path and all that lies below it.
//
// Restrictions (Hidden, HideColumns and Filter) bind everyone but the
// provider's own user, root and Exempt, however they came by their rights.
// They match a path in any letter case. HideColumns and Filter need a provider
// that is an [Enforcer].
//
// In a Filter, :uid is a user's uid and :app is an app's name. The one that
// does not apply to the caller is NULL.
type Rule struct {
	// Path is whole segments, such as "notes" or "notes/#", percent-encoded
	// where need be. The segment "*" stands for any text and "#" for a number.
	Path string

	Read  []string // who may read here, besides those in Policy.Read
	Write []string // who may write here, besides those in Policy.Write

	Hidden      bool     // the path seems not to exist
	HideColumns []string // these columns seem not to exist
	Filter      string   // an SQL condition that rows must meet
	Exempt      []string // whom this rule's restrictions do not bind
}

// Segments returns the decoded segments of the rule's path, for an [Enforcer]
// to compare with what it serves.
func (r Rule) Segments() ([]string, error) {
	p, err := parsePathPattern(r.Path)
	var segments []string
	for _, s := range p {
		segments = append(segments, s.text)
	}
	return segments, err
}

func (r Rule) restricts() bool { return r.Hidden || r.trims() }

// trims reports whether the rule takes rows or columns out of what is shown.
func (r Rule) trims() bool { return len(r.HideColumns) > 0 || r.Filter != "" }

// validate refuses a rule that cannot mean what its writer intended.
func (r Rule) validate() error {
	opens := len(r.Read)+len(r.Write) > 0
	switch {
	case r.Filter != "" && strings.TrimSpace(r.Filter) == "":
		return errors.New("the filter is blank")
	case !r.restricts() && len(r.Exempt) > 0:
		return errors.New("it exempts users but hides and filters nothing")
	case !r.restricts() && !opens:
		return errors.New("it does nothing: it opens, hides and filters nothing")
	case r.Hidden && opens && len(r.Exempt) == 0:
		return errors.New("it hides the path from those it opens it to; list them as exempt too")
	}
	for _, name := range r.HideColumns {
		if name == "" {
			return errors.New("a column to hide has no name")
		}
	}
	return nil
}

// Admits reports whether a caller would have any right at all, by the policy or
// by a kept grant, if this process served the publication. It does not use the
// Provider, so it can decide whether one is worth starting. An app that has no
// folder in Apps has no right.
func (p Publication) Admits(caller binderlike.Identity) (bool, error) {
	g, err := compilePolicy(p.Policy)
	if err != nil {
		return false, err
	}
	if caller.App != "" && p.Apps[caller.App] == "" {
		return false, nil
	}
	if g.access(caller).admitted() {
		return true, nil
	}
	kept, err := storeOf(p).read()
	if err != nil {
		return false, err
	}
	g.table.Store(newGrantTable(kept, 0))
	return g.access(caller).admitted(), nil
}

// A pathPattern is a parsed Rule.Path.
type pathPattern []patternSegment

type patternSegment struct {
	text string
	wild bool // text is "*" or "#", and was not percent-encoded
}

func parsePathPattern(path string) (pathPattern, error) {
	if strings.Contains(path, "://") {
		return nil, errcode.Invalid.Errorf("the path is a URI; give only what follows the authority")
	}
	var p pathPattern
	for raw := range strings.SplitSeq(path, "/") {
		text, err := url.PathUnescape(raw)
		switch {
		case raw == "":
		case raw == "*" || raw == "#":
			p = append(p, patternSegment{raw, true})
		case err != nil:
			return nil, errcode.Invalid.Errorf("the segment %q is badly percent-encoded; write %%25 for %%", raw)
		case strings.ContainsAny(raw, "*#?"):
			return nil, errcode.Invalid.Errorf("in the segment %q, * and # are wildcards only on their own; write %%2A, %%23 or %%3F for *, # or ?", raw)
		case raw != strings.TrimSpace(raw):
			return nil, errcode.Invalid.Errorf("the segment %q begins or ends with a space; write %%20 if that is meant", raw)
		default:
			p = append(p, patternSegment{text, false})
		}
	}
	if len(p) == 0 {
		return nil, errcode.Invalid.Errorf(`the path is empty; write "*" for every path`)
	}
	return p, nil
}

// opens reports whether u is at or below the path, spelt exactly.
func (p pathPattern) opens(u URI) bool {
	return u.Len() >= len(p) && p.meets(u, patternSegment.is)
}

// names reports whether the path is u itself, without wildcards.
func (p pathPattern) names(u URI) bool {
	return u.Len() == len(p) && p.meets(u, func(s patternSegment, text string) bool { return !s.wild && s.text == text })
}

// binds reports whether u is at or below the path, in any spelling.
func (p pathPattern) binds(u URI) bool {
	return u.Len() >= len(p) && p.meets(u, patternSegment.resembles)
}

// meets reports whether the path and u agree as far as the shorter goes.
func (p pathPattern) meets(u URI, same func(patternSegment, string) bool) bool {
	for i := range min(len(p), u.Len()) {
		if !same(p[i], u.Segment(i)) {
			return false
		}
	}
	return true
}

func (s patternSegment) is(text string) bool {
	if s.wild {
		return s.text == "*" || allDigits(text)
	}
	return s.text == text
}

// resembles also accepts what a provider might take for the same thing:
// another letter case, or a number with a sign or leading zeros.
func (s patternSegment) resembles(text string) bool {
	if s.wild {
		return s.text == "*" || allDigits(strings.TrimLeft(text, "+-"))
	}
	if allDigits(s.text) {
		return strings.TrimLeft(s.text, "0") == strings.TrimLeft(text, "+0")
	}
	return strings.EqualFold(s.text, text)
}

func allDigits(s string) bool { return s != "" && strings.Trim(s, "0123456789") == "" }
