package sqlite

import (
	"encoding/hex"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/internal/expr"
	"github.com/transom/transom/gocore/sqlite/internal/schema"
)

// An affinity is the kind of value that SQLite turns a column's values into.
// It decides how a segment of a row's URI is read.
type affinity uint8

const (
	asIs affinity = iota
	asText
	asNumber
)

// A keyColumn is one segment of a row's URI.
type keyColumn struct {
	name     string
	affinity affinity
	rowID    bool
}

// keyOf gives a table's primary key, or else its rowid. A view has neither.
func keyOf(t *schema.Table) []keyColumn {
	if t.RowID != "" && (len(t.Key) == 0 || t.Key[0] == t.RowID) {
		return []keyColumn{{t.RowID, asNumber, true}}
	}
	key := make([]keyColumn, len(t.Key))
	for i, name := range t.Key {
		key[i] = keyColumn{name: name, affinity: affinityOf(t, t.Column(name).Type)}
	}
	return key
}

func affinityOf(t *schema.Table, declared string) affinity {
	declared = expr.Fold(declared)
	has := func(part string) bool { return strings.Contains(declared, part) }
	switch {
	case has("int"):
		return asNumber
	case has("char") || has("clob") || has("text"):
		return asText
	case declared == "" || has("blob") || declared == "any" && isStrict(t):
		return asIs
	}
	return asNumber
}

func isStrict(t *schema.Table) bool {
	for _, word := range slices.Backward(expr.Words(t.SQL)) {
		if word == "strict" || word == ")" {
			return word == "strict"
		}
	}
	return false
}

// condition matches the key's value in param. Text must match byte for byte,
// whatever the column's collation, so that a row has only one URI.
func (k keyColumn) condition(table, param string) string {
	column := qualify(table, k.name)
	if k.rowID {
		return column + " = " + param
	}
	return column + " IS " + param + " AND " + column + " IS " + param + " COLLATE BINARY"
}

// decimal matches the text that SQLite stores as a number in a numeric column.
var decimal = regexp.MustCompile(`^[ \t-\r]*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)[ \t-\r]*$`)

// parse reads a segment: NULL, 'text', x'hex', a number, or else plain text.
func (k keyColumn) parse(segment string) any {
	if segment == "NULL" {
		return nil
	}
	if digits, ok := unquote(segment, "x'"); ok {
		if blob, err := hex.DecodeString(digits); err == nil {
			return append([]byte{}, blob...)
		}
	}
	text, quoted := unquote(segment, "'")
	if !quoted {
		text = segment
	}
	if k.affinity == asText || k.affinity == asIs && quoted {
		return text
	}
	// Where text stays text, 007 is not another way to write 7.
	if n := parseNumber(text); n != nil && (k.affinity == asNumber || k.format(n) == text) {
		return n
	}
	return text
}

func unquote(s, opening string) (string, bool) {
	inner, opens := strings.CutPrefix(s, opening)
	inner, closes := strings.CutSuffix(inner, "'")
	if !opens || !closes || strings.Contains(strings.ReplaceAll(inner, "''", ""), "'") {
		return "", false
	}
	return strings.ReplaceAll(inner, "''", "'"), true
}

// parseNumber gives an int64, a float64 or nil.
func parseNumber(text string) any {
	if n, err := strconv.ParseInt(text, 10, 64); err == nil {
		return n
	}
	match := decimal.FindStringSubmatch(text)
	if match == nil {
		return nil
	}
	if n, err := strconv.ParseInt(match[1], 10, 64); err == nil {
		return n
	}
	f, _ := strconv.ParseFloat(match[1], 64) // too large gives an infinity, as in SQLite
	return f
}

// format writes the one segment that stands for v.
func (k keyColumn) format(v any) string {
	switch v := v.(type) {
	case int64:
		return strconv.FormatInt(v, 10)
	case float64:
		return formatReal(v)
	case []byte:
		return "x'" + hex.EncodeToString(v) + "'"
	case string:
		if v != "" && k.parse(v) == any(v) {
			return v
		}
		return expr.Text(v)
	}
	return "NULL"
}

// formatReal writes a whole number as an integer, to which SQL holds it equal.
func formatReal(f float64) string {
	switch {
	case math.IsInf(f, 1):
		return "9e999"
	case math.IsInf(f, -1):
		return "-9e999"
	case f == math.Trunc(f) && f >= -(1<<63) && f < 1<<63:
		return strconv.FormatInt(int64(f), 10)
	}
	return strings.Replace(strconv.FormatFloat(f, 'g', -1, 64), "+", "", 1)
}

// rowURI appends the segments for a key's values.
func rowURI(table content.URI, key []keyColumn, values []any) content.URI {
	for i, k := range key {
		table = table.Append(k.format(values[i]))
	}
	return table
}

// respell gives the one spelling of a segment. The usual case costs nothing.
func (k keyColumn) respell(segment string) string {
	if len(segment) < 19 && segment[0] != '0' && strings.Trim(segment, "0123456789") == "" {
		return segment
	}
	return k.format(k.parse(segment))
}
