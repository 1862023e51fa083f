package expr

import "strings"

// OnlyReads reports whether sql is one statement that certainly changes
// nothing, so that a client may repeat it or give it up. The text may be meant
// for a database other than SQLite, and whatever is doubtful counts as a write.
func OnlyReads(sql string) bool {
	s := tokenStream{sql: sql}
	first := s.next()
	if first.key == "explain" {
		// PostgreSQL's EXPLAIN ANALYZE runs the statement, and SQLite carries out some PRAGMAs as it compiles them.
		if first = s.next(); first.key == "query" && s.next().key == "plan" {
			first = s.next()
		}
		if first.kind == word && first.key != "pragma" && first.key != "analyze" && first.key != "analyse" {
			return s.isAlone()
		}
	}
	switch first.key {
	case "select", "values":
		return s.isAlone()
	case "with":
		return s.readsAfterWith()
	case "pragma":
		return s.readsAfterPragma()
	}
	return false
}

// A tokenStream gives the tokens of a text one at a time. At a fault it gives
// the kind end, as it does at the end of the text.
type tokenStream struct {
	sql   string
	at    int // of the first byte that has not been read
	fault bool
}

func (s *tokenStream) next() token {
	t, err := scan(s.sql, s.at)
	// $$ and $tag$ open a string in PostgreSQL, which may hold semicolons.
	if err != nil || t.kind == parameter && t.raw[0] == '$' && strings.HasSuffix(t.raw, "$") {
		s.fault = true
		return token{at: len(s.sql)}
	}
	s.at = t.at + len(t.raw)
	return t
}

// isAlone reports whether no other statement can follow the current one.
func (s *tokenStream) isAlone() bool {
	mayGoOn := func() bool { return strings.Contains(strings.TrimRight(s.sql[s.at:], blanks+";"), ";") }
	if !mayGoOn() {
		return true
	}
	for t := s.next(); t.kind != end; t = s.next() {
		if t.key == ";" {
			return s.endsAt(t)
		}
	}
	return !mayGoOn()
}

// endsAt reports whether there is nothing but semicolons from t on.
func (s *tokenStream) endsAt(t token) bool {
	for t.key == ";" {
		t = s.next()
	}
	return t.kind == end && !s.fault
}

// readsAfterWith looks at every depth, since PostgreSQL lets a definition write.
// The words that it looks for are reserved, and INTO follows INSERT and REPLACE.
func (s *tokenStream) readsAfterWith() bool {
	for {
		switch t := s.next(); {
		case t.key == "into" || t.key == "update" || t.key == "delete":
			return false
		case t.key == ";" || t.kind == end:
			return s.endsAt(t)
		}
	}
}

var (
	// askingPragmas take an argument that says what to describe or check.
	askingPragmas = set(`foreign_key_check foreign_key_list index_info index_list index_xinfo integrity_check
		quick_check table_info table_list table_xinfo`)
	// actingPragmas do something even with no argument.
	actingPragmas = set("incremental_vacuum optimize shrink_memory wal_checkpoint")
)

func (s *tokenStream) readsAfterPragma() bool {
	name, after := s.next(), s.next()
	if after.key == "." {
		name, after = s.next(), s.next()
	}
	folded := Fold(name.name())
	if after.key == "(" || after.key == "=" {
		return askingPragmas[folded] && s.isAlone()
	}
	return !actingPragmas[folded] && s.endsAt(after)
}
