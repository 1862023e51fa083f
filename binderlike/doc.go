// Package binderlike calls objects in other processes over Unix sockets, in
// the manner of Android's Binder. It owns parcels, reference-counted handles,
// descriptor passing, death notices and the caller's identity.
//
// A [Server] gives each connection a root [Object]. A client reaches it with
// [Dial] and [Conn.Root], and calls it through a [Handle]. Arguments and
// results travel in a [Parcel], which can also carry descriptors and further
// handles, in either direction. When a process dies, all that it held is
// released.
//
// # Ownership
//
// Every Handle, WeakHandle and Parcel has one owner, who closes it. Closing
// twice is harmless. Writing a handle or descriptor to a parcel copies it;
// reading one makes the reader its owner.
//
// # Concurrency
//
// Everything but a Parcel is safe for concurrent use. An Object is called from
// many goroutines at once, never under a lock of a connection, and may call
// back into its caller.
package binderlike
