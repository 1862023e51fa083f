package engine

import "context"

// Keep counts the rows of a result toward the memory of ctx's caller, until
// release is called. Releasing twice is harmless.
func (db *DB) Keep(ctx context.Context, result WriteResult) (release func()) {
	return db.profile.AccountOf(ctx).Keep(result.Rows)
}

// Held returns the bytes of memory and of temporary files that callers hold now.
func (db *DB) Held() (memory, temp int64) { return db.profile.Held() }
