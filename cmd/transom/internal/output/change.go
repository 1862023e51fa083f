package output

import (
	"fmt"

	"github.com/transom/transom/gocore/content"
)

// ChangeLine describes a notice: its kinds with commas between, then its URIs.
func ChangeLine(change content.Change) string {
	var line []byte
	for _, kind := range changeKinds(change) {
		line = fmt.Append(line, kind, ",")
	}
	line = line[:len(line)-1]
	for _, uri := range change.URIs {
		line = fmt.Append(line, " ", uri)
	}
	return string(line)
}

// ChangeValues describes a notice for [Values].
func ChangeValues(change content.Change) map[string]any {
	var uris []any
	for _, uri := range change.URIs {
		uris = append(uris, uri.String())
	}
	return map[string]any{"kinds": changeKinds(change), "uris": uris}
}

func changeKinds(change content.Change) (kinds []any) {
	if change.Missed {
		return []any{"missed"}
	}
	for _, kind := range []struct {
		flag content.Flags
		name string
	}{{content.Inserted, "inserted"}, {content.Updated, "updated"}, {content.Deleted, "deleted"}} {
		if change.Flags&kind.flag != 0 {
			kinds = append(kinds, kind.name)
		}
	}
	if kinds == nil {
		return []any{"changed"}
	}
	return kinds
}
