// Package engine owns the connections to one SQLite file, and lends them out
// for queries and transactions. It knows nothing of URIs or rights. Its parts
// lie beside it: sqlconn is one connection, schema describes the tables, capture
// learns what a transaction changed, and filewatch notices other programs.
//
// # Connections
//
// The writer takes every write, in turn. Readers come from a pool, which
// shares them among principals. The monitor reads the schema, and lends its view
// of the file to the check, made on every call, that the schema is current. One
// loan of the writer or of a reader is a session.
//
// # Goroutines
//
// Statements run on the goroutine that asks for them, except that writes which
// share a commit run on the goroutine of the first; see group.go. The goroutine
// that commits also tells the listeners. A DB has two of its own, both asleep while
// the file is untouched: one reads inotify, and the other runs the watcher. An
// eviction has a goroutine for as long as it takes to get one reader back. While
// there are reads, a timer gives up the readers' kept locks and then their cache.
//
// # Locks
//
// They are taken in this order, and any may be skipped:
//
//	txScope.mu       the savepoints of a transaction, and its first read or write
//	DB.writerGate    the writer, and the right to reopen the file
//	session.mu       one loan and its rows; held across calls into SQLite
//	DB.monitorGate   the monitor
//	pool.mu          which readers are lent; never held across a call into SQLite
//
// The remaining locks guard one value each, and none of these is taken under them.
// A cursor's owner holds its own lock while it asks for rows, so the engine asks
// an owner to let go only when it holds no session's lock. Listeners are called
// with no lock held.
package engine
