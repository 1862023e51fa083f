package binding

import (
	"slices"
	"strings"

	"github.com/transom/transom/errcode"
)

// Projection splits a list of columns at its commas or, if it has none, at
// its colons as Android does. Those inside quotes or parentheses do not count.
func Projection(list string) ([]string, error) {
	if list == "" {
		return nil, nil
	}
	columns := splitOutside(list, ',')
	if len(columns) == 1 {
		columns = splitOutside(list, ':')
	}
	if slices.Contains(columns, "") {
		return nil, errcode.Invalid.Errorf("the projection %q has an empty column", list)
	}
	return columns, nil
}

func splitOutside(list string, separator byte) []string {
	var items []string
	from, depth := 0, 0
	for i := 0; i < len(list); i++ {
		switch b := list[i]; {
		case b == '(':
			depth++
		case b == ')' && depth > 0:
			depth--
		case b == separator && depth == 0:
			items, from = append(items, strings.TrimSpace(list[from:i])), i+1
		default:
			// A quote that is never closed is part of a name, such as Mother's.
			if q := strings.IndexByte("'\"`[", b); q >= 0 {
				i += 1 + strings.IndexByte(list[i+1:], "'\"`]"[q])
			}
		}
	}
	return append(items, strings.TrimSpace(list[from:]))
}
