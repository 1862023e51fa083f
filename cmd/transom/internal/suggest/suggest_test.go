package suggest

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestClosest(t *testing.T) {
	names := []string{"query", "serve", "Track", "Trade", "sql", "größe"}
	for typed, want := range map[string]string{
		"qurey": "query", "quer": "query", "queery": "query", "SERVE": "serve", "tracks": "Track",
		"trace": "Track", "slq": "sql", "gröse": "größe",
		"query": "", "watch": "", "s": "", "": "",
	} {
		got, ok := Closest(typed, names)
		assert.Equal(t, want, got, typed)
		assert.Equal(t, want != "", ok, typed)
	}
}
