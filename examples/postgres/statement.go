package main

import (
	"cmp"
	"database/sql"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
)

// No text of a caller's is passed on. It is matched against these forms, and
// the SQL is written anew from known columns, known operators and parameters.
var (
	columns    = []string{"_id", "title", "abstract", "url"}
	and        = regexp.MustCompile(`(?i)\s+AND\s+`)
	comparison = regexp.MustCompile(`^(\w+)\s*(=|!=|<>|<=?|>=?| LIKE)\s*\?$`)
	nullTest   = regexp.MustCompile(`^(\w+) (IS NULL|IS NOT NULL)$`)
	sortKey    = regexp.MustCompile(`^(\w+)( ASC| DESC)?$`)
)

// routes tells whether a URI ends in an id.
var routes = func() (m content.Matcher[bool]) {
	m.Add("item", false)
	m.Add("item/#", true)
	return m
}()

// A statement is SQL being written. The first fault is kept in err.
type statement struct {
	text string
	args []any
	err  error
}

func selectFrom(uri content.URI, q content.Query) *statement {
	s := new(statement)
	projection := q.Projection
	if len(projection) == 0 {
		projection = columns
	}
	s.text = "SELECT " + list(projection, s.column) + " FROM articles" + s.where(uri, content.Where{Selection: q.Selection, Args: q.Args})
	s.text += " ORDER BY " + list(strings.Split(cmp.Or(q.SortOrder, "_id"), ","), s.order)
	if q.Limit > 0 {
		s.text += " LIMIT " + s.bind(q.Limit)
	}
	s.text += " OFFSET " + s.bind(q.Offset)
	return s
}

func insertInto(uri content.URI, values content.Values) *statement {
	s := new(statement)
	if hasID, ok := routes.Match(uri); hasID || !ok {
		s.fail(errcode.Unsupported.Errorf("cannot insert at %s: use item", uri))
	}
	names := s.names(values)
	params := list(names, func(name string) string { return s.bind(values[name]) })
	s.text = "INSERT INTO articles (" + list(names, s.column) + ") VALUES (" + params + ") RETURNING _id"
	return s
}

func update(uri content.URI, values content.Values, where content.Where) *statement {
	s := new(statement)
	s.text = "UPDATE articles SET " + list(s.names(values), func(name string) string { return s.column(name) + " = " + s.bind(values[name]) })
	s.text += s.where(uri, where)
	return s
}

func deleteFrom(uri content.URI, where content.Where) *statement {
	s := new(statement)
	s.text = "DELETE FROM articles" + s.where(uri, where)
	return s
}

func (s *statement) fail(err error) { s.err = cmp.Or(s.err, err) }

func (s *statement) bind(v any) string {
	if _, named := v.(sql.NamedArg); named {
		s.fail(errcode.Unsupported.Errorf("arguments go by position here, not by name"))
	}
	s.args = append(s.args, v)
	return fmt.Sprint("$", len(s.args))
}

func (s *statement) column(name string) string {
	i := slices.Index(columns, strings.ToLower(name))
	if i < 0 {
		s.fail(errcode.NotFound.Errorf("no column %q among %q", name, columns))
		return ""
	}
	return columns[i]
}

func (s *statement) names(values content.Values) []string {
	if len(values) == 0 {
		s.fail(errcode.Invalid.Errorf("no values to write"))
	}
	return slices.Sorted(maps.Keys(values))
}

func (s *statement) order(key string) string {
	m := sortKey.FindStringSubmatch(tidy(key))
	switch {
	case m == nil:
		s.fail(errcode.Invalid.Errorf("cannot sort by %q: write COLUMN, COLUMN ASC or COLUMN DESC", key))
		return ""
	case m[2] == " DESC":
		return s.column(m[1]) + " DESC NULLS LAST" // where SQLite puts them
	}
	return s.column(m[1]) + " NULLS FIRST"
}

// where picks the rows that are at uri and meet the caller's selection.
func (s *statement) where(uri content.URI, w content.Where) string {
	text := " WHERE true"
	if hasID, ok := routes.Match(uri); !ok {
		s.fail(errcode.NotFound.Errorf("nothing at %s: try item or item/ID", uri))
	} else if hasID {
		id, err := uri.ID()
		s.fail(err)
		text += " AND _id = " + s.bind(id)
	}
	var terms []string
	if w.Selection != "" {
		terms = and.Split(w.Selection, -1)
	}
	used := 0
	for _, term := range terms {
		if m := nullTest.FindStringSubmatch(tidy(term)); m != nil {
			text += " AND " + s.column(m[1]) + " " + m[2]
		} else if m = comparison.FindStringSubmatch(tidy(term)); m == nil {
			s.fail(errcode.Invalid.Errorf("cannot select by %q: write terms such as title = ? or url IS NULL, joined by AND", term))
		} else if used++; used <= len(w.Args) {
			operator := strings.Replace(m[2], "LIKE", "ILIKE", 1) // SQLite's LIKE ignores case
			text += " AND " + s.column(m[1]) + " " + operator + " " + s.bind(w.Args[used-1])
		}
	}
	if used != len(w.Args) {
		s.fail(errcode.Invalid.Errorf("%d arguments for %d parameters", len(w.Args), used))
	}
	return text
}

// tidy puts text in upper case, with single spaces.
func tidy(text string) string { return strings.ToUpper(strings.Join(strings.Fields(text), " ")) }

func list(items []string, write func(string) string) string {
	written := make([]string, len(items))
	for i, item := range items {
		written[i] = write(item)
	}
	return strings.Join(written, ", ")
}
