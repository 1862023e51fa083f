package expr

import "github.com/transom/transom/errcode"

// An Effect is what a statement does to the connection that runs it.
type Effect uint8

// The effects.
const (
	NoEffect Effect = iota
	Begins
	Commits
	RollsBack
	Saves       // SAVEPOINT
	Releases    // RELEASE
	RollsBackTo // ROLLBACK TO
	Configures  // a PRAGMA that sets something, other than a number in the file
)

// A Directive is the effect of a statement, with its details.
type Directive struct {
	Effect    Effect
	Savepoint string // folded
	Deferred  bool   // of a BEGIN: it is neither IMMEDIATE nor EXCLUSIVE
}

var storedPragmas = set("application_id schema_version user_version")

// ReadDirective finds the effect of one statement. It reads only the first
// word of a statement that has none.
func ReadDirective(sql string) (d Directive, err error) {
	s := tokenStream{sql: sql}
	verb := s.next()
	switch verb.key {
	case "begin":
		d.Effect, d.Deferred = Begins, s.accept("deferred") || !s.accept("immediate") && !s.accept("exclusive")
		s.skipTransaction()
	case "commit", "end":
		d.Effect = Commits
		s.skipTransaction()
	case "rollback":
		d.Effect = RollsBack
		if s.skipTransaction(); s.accept("to") {
			s.accept("savepoint")
			d.Effect, d.Savepoint = RollsBackTo, s.savepoint()
		}
	case "savepoint":
		d.Effect, d.Savepoint = Saves, s.savepoint()
	case "release":
		s.accept("savepoint")
		d.Effect, d.Savepoint = Releases, s.savepoint()
	case "pragma":
		if name, reads := s.pragma(); !reads && !storedPragmas[name] {
			d.Effect = Configures
		}
		return d, nil
	default:
		return d, nil
	}
	if !s.endsAt(s.next()) {
		return d, errcode.Invalid.Errorf("syntax error in %.80q", sql[verb.at:])
	}
	return d, nil
}

func (s *tokenStream) accept(key string) bool {
	ahead := *s
	if ahead.next().key != key {
		return false
	}
	*s = ahead
	return true
}

// skipTransaction passes over TRANSACTION and the name after it, which SQLite ignores.
func (s *tokenStream) skipTransaction() {
	if s.accept("transaction") {
		if ahead := *s; ahead.next().isLabel() {
			*s = ahead
		}
	}
}

func (s *tokenStream) savepoint() string {
	t := s.next()
	s.fault = s.fault || !t.isLabel()
	return Fold(t.name())
}
