package rundir

import (
	"fmt"
	"hash/fnv"
)

// brokerName is no authority's file name, since a leading dot is escaped.
const brokerName = ".broker"

// A name must leave room, within the 255 bytes of a file name, for the marks
// of its side files.
const (
	maxName  = 200
	keptName = 180
)

// FileName returns the name of an authority's socket.
func FileName(authority string) string {
	var name []byte
	for i, c := range []byte(authority) {
		if plain(c) || c == '.' && i > 0 {
			name = append(name, c)
		} else {
			name = fmt.Appendf(name, "%%%02X", c)
		}
	}
	if len(name) <= maxName {
		return string(name)
	}
	sum := fnv.New64a()
	sum.Write([]byte(authority))
	return fmt.Sprintf("%s~%016x", name[:keptName], sum.Sum64())
}

func plain(c byte) bool {
	return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || c == '-' || c == '_'
}
