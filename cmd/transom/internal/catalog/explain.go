package catalog

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/transom/transom/cmd/transom/internal/suggest"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
)

// explainTime bounds how long a suggestion may hold up the error itself.
const explainTime = 3 * time.Second

// missing finds the kind and name of what was not found, in our words or SQLite's.
var missing = regexp.MustCompile(`no (?:such )?(provider|table|column)[^":;,]*(?:("(?:[^"\\]|\\.)*")|: (?:\S+\.)?([^\s.]+))`)

// Explain adds to an error about a mistyped authority, table or column the
// name that was probably meant. It draws only on what the caller may list.
func Explain(ctx context.Context, r *content.Resolver, uri content.URI, err error) error {
	if !errors.Is(err, errcode.NotFound) {
		return err
	}
	match := missing.FindStringSubmatch(err.Error())
	if match == nil {
		return err
	}
	name, unquoteErr := strconv.Unquote(match[2])
	if unquoteErr != nil {
		name = strings.Trim(match[3], `"`)
	}
	ctx, cancel := context.WithTimeout(ctx, explainTime)
	defer cancel()
	if near, ok := suggest.Closest(name, candidates(ctx, r, uri, match[1])); ok {
		return fmt.Errorf("%w; did you mean %q?", err, near)
	}
	return err
}

// MeantTable reports whether uri names no table but nearly does, and which.
func MeantTable(ctx context.Context, r *content.Resolver, uri content.URI) (string, bool) {
	if uri.Len() == 0 {
		return "", false
	}
	ctx, cancel := context.WithTimeout(ctx, explainTime)
	defer cancel()
	near, ok := suggest.Closest(uri.Segment(0), candidates(ctx, r, uri, "table"))
	return near, ok && !strings.EqualFold(near, uri.Segment(0))
}

// candidates gives what names it can get: a failure only costs the suggestion.
func candidates(ctx context.Context, r *content.Resolver, uri content.URI, kind string) (names []string) {
	switch {
	case kind == "provider":
		names, _ = Authorities(ctx, r)
	case kind == "table":
		names, _ = Tables(ctx, r, uri)
	case uri.Len() == 0: // a whole statement, which may use any table
		tables, _ := Tables(ctx, r, uri)
		for _, table := range tables {
			names = append(names, candidates(ctx, r, uri.Append(table), kind)...)
		}
	default:
		columns, _ := Columns(ctx, r, uri)
		for _, col := range columns {
			names = append(names, col.Name)
		}
	}
	return names
}
