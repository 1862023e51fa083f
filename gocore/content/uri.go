package content

import (
	"slices"
	"strconv"
	"strings"

	"github.com/transom/transom/errcode"
)

// A URI names a provider, or something that it holds:
//
//	content://[USER@]AUTHORITY[/SEGMENT]...[?NAME[=VALUE]&...]
//
// A URI is immutable and has one spelling, so two that mean the same are equal
// under == and may be used as map keys. Every part is case-sensitive and may
// hold any bytes; methods take and give parts without percent escapes. A path
// has no empty segments, and "." and ".." are ordinary ones.
//
// The zero URI names nothing, and so does every URI derived from it.
type URI struct {
	text string // the canonical spelling

	// Where the authority, the path's first slash and the question mark are in
	// text. A part that is missing starts where the next one does.
	authority, path, query int
}

// NewURI returns the URI with the given authority and path. An empty authority
// or segment gives the zero URI.
func NewURI(authority string, segments ...string) URI {
	if authority == "" {
		return URI{}
	}
	return joinURI("", escapeURIPart(authority), "", "").Append(segments...)
}

// joinURI puts canonical parts together, each with its own punctuation.
func joinURI(user, authority, path, query string) URI {
	u := URI{text: uriScheme + user + authority + path + query}
	u.authority = len(uriScheme) + len(user)
	u.path = u.authority + len(authority)
	u.query = u.path + len(path)
	return u
}

func (u URI) rawAuthority() string { return u.text[u.authority:u.path] }
func (u URI) rawPath() string      { return u.text[u.path:u.query] }

// String returns the canonical spelling, which is printable ASCII.
func (u URI) String() string { return u.text }

// IsZero reports whether u is the zero URI.
func (u URI) IsZero() bool { return u.text == "" }

// Authority returns the provider's name.
func (u URI) Authority() string { return unescapeURIPart(u.rawAuthority()) }

// User returns the name or uid of the user who must be running the provider,
// or "" if the URI names none.
func (u URI) User() string {
	if u.authority <= len(uriScheme) {
		return ""
	}
	return unescapeURIPart(u.text[len(uriScheme) : u.authority-1])
}

// WithUser returns u with that user, or with none if user is "".
func (u URI) WithUser(user string) URI {
	if u.IsZero() || user == u.User() {
		return u
	}
	if user != "" {
		user = escapeURIPart(user) + "@"
	}
	return joinURI(user, u.rawAuthority(), u.rawPath(), u.text[u.query:])
}

// Len returns the number of segments in the path.
func (u URI) Len() int { return strings.Count(u.rawPath(), "/") }

// Segment returns segment i, counting from 0, or "" if there is none.
func (u URI) Segment(i int) string {
	if i < 0 {
		return ""
	}
	segment, _ := cutSegment(u.pathFrom(i))
	return unescapeURIPart(segment)
}

// Segments returns the path's segments in a new slice.
func (u URI) Segments() []string {
	segments := slices.Grow([]string(nil), u.Len())
	for path := u.rawPath(); path != ""; {
		var segment string
		segment, path = cutSegment(path)
		segments = append(segments, unescapeURIPart(segment))
	}
	return segments
}

// pathFrom returns the canonical path without its first n segments.
func (u URI) pathFrom(n int) string {
	path := u.rawPath()
	for ; n > 0 && path != ""; n-- {
		_, path = cutSegment(path)
	}
	return path
}

// cutSegment splits a canonical path into its first segment and a shorter path.
func cutSegment(path string) (segment, rest string) {
	if path == "" {
		return "", ""
	}
	if i := strings.IndexByte(path[1:], '/'); i >= 0 {
		return path[1 : i+1], path[i+1:]
	}
	return path[1:], ""
}

// Prefix returns u with at most its first n segments and no parameters.
func (u URI) Prefix(n int) URI {
	u.query -= len(u.pathFrom(n))
	u.text = u.text[:u.query]
	return u
}

// Append returns u with more segments, and the same parameters. A slash in a
// segment is part of that segment. An empty segment gives the zero URI, so that
// a missing key cannot come to name the whole table.
func (u URI) Append(segments ...string) URI {
	if u.IsZero() || len(segments) == 0 {
		return u
	}
	text := append(make([]byte, 0, 128), u.text[:u.query]...)
	for _, segment := range segments {
		if segment == "" {
			return URI{}
		}
		text = appendURIPart(append(text, '/'), segment)
	}
	u.text, u.query = string(append(text, u.text[u.query:]...)), len(text)
	return u
}

// WithID returns u with id appended as a segment.
func (u URI) WithID(id int64) URI { return u.Append(strconv.FormatInt(id, 10)) }

// ID returns the last segment as a decimal number. If it is missing or is not
// one, the error is [errcode.Invalid].
func (u URI) ID() (int64, error) {
	id, err := strconv.ParseInt(u.Segment(u.Len()-1), 10, 64)
	if err != nil {
		return 0, errcode.Invalid.Errorf("%.200q does not end in a 64-bit id", u.text)
	}
	return id, nil
}

// Param returns the first value of the named parameter, and whether there is
// one. A name that stands alone has the value "".
func (u URI) Param(name string) (string, bool) {
	if u.query == len(u.text) {
		return "", false
	}
	for param := range strings.SplitSeq(u.text[u.query+1:], "&") {
		if key, value, _ := strings.Cut(param, "="); unescapeURIPart(key) == name {
			return unescapeURIPart(value), true
		}
	}
	return "", false
}

// WithParam returns u with value as the only value of the named parameter.
func (u URI) WithParam(name, value string) URI {
	if u.IsZero() {
		return u
	}
	params := slices.DeleteFunc(splitParams(u.text[u.query:]), func(p uriParam) bool { return p.name == name })
	u.text = u.text[:u.query] + joinParams(append(params, uriParam{name, value}))
	return u
}

// Contains reports whether other is u or lies below it: the authorities are
// the same, and other's path opens with u's whole segments. Users and
// parameters play no part.
func (u URI) Contains(other URI) bool {
	if u.IsZero() {
		return false
	}
	rest, ok := strings.CutPrefix(other.text[other.authority:other.query], u.text[u.authority:u.query])
	return ok && (rest == "" || rest[0] == '/')
}

// MarshalText returns the canonical spelling.
func (u URI) MarshalText() ([]byte, error) { return []byte(u.text), nil }

// UnmarshalText parses text as [ParseURI] does. Empty text is the zero URI.
func (u *URI) UnmarshalText(text []byte) error {
	if len(text) == 0 {
		*u = URI{}
		return nil
	}
	parsed, err := ParseURI(string(text))
	if err == nil {
		*u = parsed
	}
	return err
}
