package content

import (
	"slices"
	"strings"

	"github.com/transom/transom/errcode"
)

const (
	uriScheme = "content://"
	uriHex    = "0123456789ABCDEF"
)

// uriPlain marks the bytes that the canonical spelling does not escape.
var uriPlain = func() (plain [256]bool) {
	for _, c := range []byte("abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-!.~'()*") {
		plain[c] = true
	}
	return plain
}()

// ParseURI reads a URI. Spaces and text beyond ASCII need no escapes, doubled
// and trailing slashes mean nothing, parameters may come in any order, and in
// them a plus sign is a space.
//
// Another scheme, a missing authority, a bad percent escape or a fragment is
// [errcode.Invalid]. A fragment is refused rather than ignored because ".../a#b"
// would otherwise reach the row "a".
func ParseURI(s string) (URI, error) {
	if u, ok := parsePlainURI(s); ok {
		return u, nil
	}
	u, fault := parseAnyURI(s)
	if fault != "" {
		return URI{}, errcode.Invalid.Errorf("bad URI %.200q: %s", s, fault)
	}
	return u, nil
}

// MustParseURI is [ParseURI] for constants. It panics on an error.
func MustParseURI(s string) URI {
	u, err := ParseURI(s)
	if err != nil {
		panic(err)
	}
	return u
}

// parsePlainURI takes, in one pass and without allocating, a canonical URI
// that has no parameters.
func parsePlainURI(s string) (URI, bool) {
	if !strings.HasPrefix(s, uriScheme) {
		return URI{}, false
	}
	u := URI{text: s, authority: len(uriScheme), path: len(s), query: len(s)}
	part := u.authority // where the present part began
	for i := part; i < len(s); i++ {
		switch c := s[i]; {
		case uriPlain[c]:
		case c == '%' && isCanonicalEscape(s[i:]):
			i += 2
		case c == '/' && i > part:
			u.path, part = min(u.path, i), i+1
		case c == '@' && i > part && part == len(uriScheme):
			u.authority, part = i+1, i+1
		default:
			return URI{}, false
		}
	}
	return u, part < len(s)
}

// parseAnyURI returns the URI, or what is wrong with s.
func parseAnyURI(s string) (u URI, fault string) {
	rest, ok := strings.CutPrefix(s, uriScheme)
	switch {
	case !ok:
		return URI{}, "it must begin with " + uriScheme
	case strings.Contains(rest, "#"):
		return URI{}, "write # as %23"
	case !validEscapes(rest):
		return URI{}, "% must be followed by two hex digits; write % itself as %25"
	}
	rest, query, _ := strings.Cut(rest, "?")
	authority, path, _ := strings.Cut(rest, "/")
	var user string
	if at := strings.LastIndexByte(authority, '@'); at == 0 {
		return URI{}, "no user before @"
	} else if at > 0 {
		user, authority = authority[:at], authority[at+1:]
	}
	if authority == "" {
		return URI{}, "no authority"
	}
	segments := strings.FieldsFunc(path, func(r rune) bool { return r == '/' })
	for i, segment := range segments {
		segments[i] = unescapeURIPart(segment)
	}
	u = NewURI(unescapeURIPart(authority), segments...).WithUser(unescapeURIPart(user))
	u.text += joinParams(splitParams("?" + query))
	return u, ""
}

type uriParam struct{ name, value string }

// splitParams decodes a query, which is empty or opens with a question mark.
func splitParams(query string) []uriParam {
	var params []uriParam
	query = strings.ReplaceAll(strings.TrimPrefix(query, "?"), "+", " ")
	for param := range strings.SplitSeq(query, "&") {
		if name, value, _ := strings.Cut(param, "="); name != "" || value != "" {
			params = append(params, uriParam{unescapeURIPart(name), unescapeURIPart(value)})
		}
	}
	return params
}

// joinParams sorts params by name and returns them as a canonical query.
func joinParams(params []uriParam) string {
	slices.SortStableFunc(params, func(a, b uriParam) int { return strings.Compare(a.name, b.name) })
	var query []byte
	separator := byte('?')
	for _, p := range params {
		if p == (uriParam{}) {
			continue
		}
		query, separator = appendURIPart(append(query, separator), p.name), '&'
		if p.value != "" {
			query = appendURIPart(append(query, '='), p.value)
		}
	}
	return string(query)
}

func escapeURIPart(part string) string { return string(appendURIPart(nil, part)) }

func appendURIPart(dst []byte, part string) []byte {
	for i := range len(part) {
		if c := part[i]; uriPlain[c] {
			dst = append(dst, c)
		} else {
			dst = append(dst, '%', uriHex[c>>4], uriHex[c&15])
		}
	}
	return dst
}

// unescapeURIPart decodes a part whose escapes are known to be valid.
func unescapeURIPart(part string) string {
	if strings.IndexByte(part, '%') < 0 {
		return part
	}
	var b strings.Builder
	b.Grow(len(part))
	for i := 0; i < len(part); i++ {
		c := part[i]
		if c == '%' {
			c, _ = escapedByte(part[i:])
			i += 2
		}
		b.WriteByte(c)
	}
	return b.String()
}

func validEscapes(s string) bool {
	for i := range len(s) {
		if s[i] != '%' {
			continue
		}
		if _, ok := escapedByte(s[i:]); !ok {
			return false
		}
	}
	return true
}

func isCanonicalEscape(s string) bool {
	c, ok := escapedByte(s)
	return ok && !uriPlain[c] && s[1] == uriHex[c>>4] && s[2] == uriHex[c&15]
}

// escapedByte decodes the escape that s opens with.
func escapedByte(s string) (c byte, ok bool) {
	if len(s) < 3 {
		return 0, false
	}
	for _, digit := range [...]byte{s[1], s[2]} {
		switch lower := digit | 0x20; {
		case '0' <= digit && digit <= '9':
			c = c<<4 | (digit - '0')
		case 'a' <= lower && lower <= 'f':
			c = c<<4 | (lower - 'a' + 10)
		default:
			return 0, false
		}
	}
	return c, true
}
