package expr

import (
	"strings"

	"github.com/transom/transom/errcode"
)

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

// A Piece is one statement of a script.
type Piece struct {
	SQL  string // from its first token up to its semicolon
	Verb string // its first word, folded; set by [Split]
	Line int    // of its first token, from 1
	Args []any  // its share of the arguments, set by [SplitWithArgs]

	params []token // their offsets are in the script
	unread bool    // it is the rest of the script, which could not be read
}

// Split cuts a script into statements where SQLite would, and leaves out the
// empty ones. If some text cannot be read, the last piece runs from the start
// of that statement to the end of the script, for the provider to judge.
func Split(script string) []Piece {
	var pieces []Piece
	s := tokenStream{sql: script}
	for line, counted := 1, 0; !s.fault; {
		from := s.at
		first := s.next()
		switch {
		case first.key == ";":
			continue
		case s.fault:
			first.at = len(script) - len(strings.TrimLeft(script[from:], blanks))
		case first.kind == end:
			return pieces
		}
		line, counted = line+strings.Count(script[counted:first.at], "\n"), first.at
		p := s.piece(first)
		p.Line = line
		pieces = append(pieces, p)
	}
	return pieces
}

// piece reads the statement that starts with first. A trigger's body has
// semicolons of its own, and ends at an END that follows one.
func (s *tokenStream) piece(first token) Piece {
	p := Piece{Verb: first.key}
	inBody := s.startsTrigger(first)
	t := first
	for previous := ""; t.kind != end && (inBody || t.key != ";"); previous, t = t.key, s.next() {
		if t.kind == parameter {
			p.params = append(p.params, t)
		}
		if previous == ";" && t.key == "end" {
			inBody = false
		}
	}
	if p.unread = s.fault; p.unread {
		t.at = len(s.sql)
	}
	p.SQL = s.sql[first.at:t.at]
	return p
}

var beforeTrigger = set("explain query plan create temp temporary")

func (s *tokenStream) startsTrigger(t token) bool {
	for ahead := *s; beforeTrigger[t.key]; {
		if t = ahead.next(); t.key == "trigger" {
			return true
		}
	}
	return false
}

// IsEmpty reports whether script has nothing but comments and semicolons.
func IsEmpty(script string) bool {
	s := tokenStream{sql: script}
	return s.endsAt(s.next())
}

// hasInnerSemicolon is a quick test, without which text is a single statement.
func hasInnerSemicolon(text string) bool {
	return strings.Contains(strings.TrimRight(text, blanks+";"), ";")
}

// Blame adds to err the place of the piece with this index.
func (p *Piece) Blame(index int, err error) error {
	return errcode.Of(err).Errorf("statement %d (line %d): %w", index+1, p.Line, err)
}
