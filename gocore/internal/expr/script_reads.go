package expr

// OnlyReads reports whether sql is one statement that certainly changes
// nothing, so that a client may repeat it or give it up. The text may be meant
// for a database other than SQLite, and whatever is doubtful counts as a write.
func OnlyReads(sql string) bool {
	s := tokenStream{sql: sql}
	first := s.next()
	if first.key == "explain" {
		// PostgreSQL's EXPLAIN ANALYZE runs the statement, and SQLite carries out some PRAGMAs as it compiles them.
		if first = s.next(); first.key == "query" && s.accept("plan") {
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
		_, reads := s.pragma()
		return reads
	}
	return false
}

// isAlone reports whether no other statement can follow the current one.
func (s *tokenStream) isAlone() bool {
	if !hasInnerSemicolon(s.sql[s.at:]) {
		return true
	}
	for t := s.next(); t.kind != end; t = s.next() {
		if t.key == ";" {
			return s.endsAt(t)
		}
	}
	return !hasInnerSemicolon(s.sql[s.at:])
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

// pragma reads what follows the word PRAGMA.
func (s *tokenStream) pragma() (folded string, onlyReads bool) {
	name, after := s.next(), s.next()
	if name.isLabel() && after.key == "." {
		name, after = s.next(), s.next()
	}
	if !name.isLabel() {
		return "", false
	}
	folded = Fold(name.name())
	if after.key == "(" || after.key == "=" {
		return folded, askingPragmas[folded] && s.isAlone()
	}
	return folded, !actingPragmas[folded] && s.endsAt(after)
}
