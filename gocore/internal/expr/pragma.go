package expr

import (
	"strings"

	"github.com/transom/transom/errcode"
)

// describers are the functions of the pragmas that only describe the schema or SQLite itself.
var describers = set(`pragma_table_info pragma_table_xinfo pragma_table_list pragma_index_list pragma_index_info
	pragma_index_xinfo pragma_foreign_key_list pragma_database_list pragma_collation_list pragma_function_list
	pragma_module_list pragma_pragma_list pragma_compile_options`)

// Describes reports whether the folded name is that of a pragma's function that callers may use.
func Describes(function string) bool { return describers[function] }

// Text writes a string literal.
func Text(s string) string { return "'" + strings.ReplaceAll(s, "'", "''") + "'" }

// pragma reads what follows PRAGMA, and gives the SELECT that has the same result.
func (s *survey) pragma() string {
	name, qualified := s.tableName()
	function := "pragma_" + Fold(name)
	if !Describes(function) {
		s.refuse(errcode.Denied, "PRAGMA %.40q is not allowed", name)
	}
	sql := "SELECT * FROM " + function
	if open := s.skip("("); open || s.skip("=") {
		if t := s.peek(); !t.isLabel() && t.kind != number {
			s.unexpected()
		}
		if sql += "(" + Text(s.next().name()) + ")"; open {
			s.expect(")")
		}
	}
	if qualified && function == "pragma_table_list" {
		sql += " WHERE schema = 'main'"
	}
	s.last()
	return sql
}
