package sqlconn

import (
	"strings"

	"github.com/transom/transom/gocore/internal/expr"
)

// Quote returns name as an SQL identifier.
func Quote(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }

// Literal returns text as an SQL string.
func Literal(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }

// SkipBlank drops the white space, comments and semicolons that start sql.
func SkipBlank(sql string) string {
	for {
		sql = strings.TrimLeft(sql, " \t\n\v\f\r;\ufeff")
		switch {
		case strings.HasPrefix(sql, "--"):
			_, sql, _ = strings.Cut(sql, "\n")
		case strings.HasPrefix(sql, "/*"):
			_, sql, _ = strings.Cut(sql[2:], "*/")
		case sql == "\x00":
			return ""
		default:
			return sql
		}
	}
}

// Keyword returns the first word of a statement, in lower case.
func Keyword(sql string) string {
	sql = SkipBlank(sql)
	n := 0
	for n < len(sql) && 'a' <= sql[n]|0x20 && sql[n]|0x20 <= 'z' {
		n++
	}
	return expr.Fold(sql[:n])
}

// MayBeScript reports whether anything follows the first semicolon of sql,
// which may yet be inside a string or a trigger.
func MayBeScript(sql string) bool {
	_, rest, _ := strings.Cut(SkipBlank(sql), ";")
	return SkipBlank(rest) != ""
}
