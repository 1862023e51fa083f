package userdb

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
)

func TestLookup_TakesNamesAndNumbers(t *testing.T) {
	for _, lookup := range []func(string) (int, error){UID, GID} {
		for name, want := range map[string]int{"root": 0, "61234": 61234} {
			id, err := lookup(name)
			require.NoError(t, err, name)
			assert.Equal(t, want, id)
		}
		for _, name := range []string{"", "no-such-name", "root\x00x", "4294967295", "99999999999"} {
			_, err := lookup(name)
			assert.ErrorIs(t, err, errcode.Invalid, "%q", name)
		}
	}
}
