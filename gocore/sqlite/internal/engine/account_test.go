package engine

import (
	"strings"
	"testing"
	"time"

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

// Each of these would go through 5 GB or more without a loop or an allocation.
func TestPasses_AreBoundedForAllButTheOwner(t *testing.T) {
	db := open(t, "CREATE TABLE t(v); INSERT INTO t VALUES (printf('%.10000000c', '1'))", func(o *Config) { o.QueryTime = time.Hour })
	each := func(item string) string { return strings.Repeat(item, 500) }
	exec(bg, t, db, "CREATE VIEW hidden AS SELECT 0"+each(", length(v)")+" FROM t")
	for _, sql := range []string{
		"SELECT 0" + each(", length(v)") + " FROM t",
		"SELECT 0" + each(", max(v) < min(v)") + " FROM t",
		"SELECT 0" + each(", v + 1") + " FROM t",
		"SELECT 0" + each(", NOT v") + " FROM t",
		"SELECT max(0" + each(", v") + ") FROM t",
		"SELECT json_extract('[' || v || ']'" + each(", '$[1]'") + ") FROM t",
		"SELECT * FROM hidden",
	} {
		for range 2 { // the second time it is cached
			_, err := db.Values(guest(1), stmtOf(sql))
			fails(t, err, errcode.Limit, "QueryTime could not stop it")
		}
	}
	fails(t, writeOf(guest(1), db, "UPDATE t SET v = 0"+each(" + v"))(), errcode.Limit, "QueryTime could not stop it")

	// One statement on one connection, with a limit that follows its caller.
	const patch = "length(json_patch('{}', ?))"
	many, large := "SELECT "+patch+each(", length(random())"), `{"a":"`+strings.Repeat("a", 10_000_000)+`"}`
	for range 2 {
		_, err := db.Values(guest(1), stmtOf(many, "{}"))
		require.NoError(t, err)
		_, err = db.Values(guest(1), stmtOf(many, large))
		fails(t, err, errcode.Limit, "QueryTime could not stop it")
		require.EqualValues(t, len(large), one(guest(1), t, db, "SELECT "+patch, large))
		_, err = db.Values(bg, stmtOf(many, large))
		require.NoError(t, err)
	}
}

func TestPasses_AShortQueryTimeLowersTheBound(t *testing.T) {
	db := open(t, "CREATE TABLE t(v); INSERT INTO t VALUES (zeroblob(10000000))", func(o *Config) { o.QueryTime = 3 * time.Second })
	_, err := db.Values(guest(1), stmtOf("SELECT 0"+strings.Repeat(", length(hex(v))", 64)+" FROM t"))
	fails(t, err, errcode.Limit, "with 128 operations the limit MaxValueBytes is 8388608 bytes")
}

func TestPasses_ColumnsAndListsDoNotCount(t *testing.T) {
	db := open(t, "CREATE TABLE t(v, n); INSERT INTO t VALUES (zeroblob(10000000), 1)", func(o *Config) { o.QueryTime = time.Hour })
	rows, err := db.Values(guest(1), stmtOf("SELECT v, printf('%d', n)"+strings.Repeat(", n", 1000)+" FROM t WHERE n > 0"))
	require.NoError(t, err)
	require.Len(t, rows[0][0], 10000000)
	require.Len(t, one(guest(1), t, db, "SELECT v FROM t WHERE n IN (0"+strings.Repeat(", 1", 1000)+")"), 10000000)
}
