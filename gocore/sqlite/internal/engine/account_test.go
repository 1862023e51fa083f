package engine

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
)

func oneMiBOfMemory(o *Config) { o.Bounds.Memory = 1 << 20 }

// makeFile has used SQLite through mattn's driver before the engine is opened.
func TestAccount_OtherUsersOfSQLiteAreNotLimited(t *testing.T) {
	db := open(t, numbers(1), oneMiBOfMemory)
	const large = "SELECT length(randomblob(4000000))"
	_, err := db.Values(bg, stmtOf(large))
	fails(t, err, errcode.Limit, "MaxMemoryBytes")

	var size int
	require.NoError(t, builtIn(t, db).QueryRow(large).Scan(&size))
	require.Equal(t, 4000000, size)
	memory, _ := db.Held()
	require.Zero(t, memory)
}

func TestAccount_RewindingGivesMemoryBack(t *testing.T) {
	db := open(t, numbers(1000), oneMiBOfMemory)
	r, _ := started(bg, t, db, "SELECT v FROM n WHERE v != printf('%200000s', id)")
	for range 20 {
		require.NoError(t, r.Rewind(bg))
		_, _, err := window(r, 1<<10)
		require.NoError(t, err)
	}
	memory, _ := db.Held()
	require.Greater(t, memory, int64(200000))
}
