// Package sqlite serves a SQLite file. It owns the connections, safe query
// building, the source whose rows C steps straight into windows, and the
// provider for a whole database.
//
// [Open] gives a [DB], with one writer and a pool of readers. [NewProvider]
// offers all its tables and views by URI. A hand-written provider returns the
// sources that [DB.Query] or a [Builder] makes.
//
// The package needs cgo. It uses the SQLite inside mattn/go-sqlite3, so that
// module's build tags apply: FTS5 needs -tags sqlite_fts5.
package sqlite
