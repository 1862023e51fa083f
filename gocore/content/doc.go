// Package content owns the contract between a provider and its clients: URIs,
// the [Provider] interfaces, the [Host] that publishes providers, the
// [Resolver] that reaches them, change notices and access policy.
//
// A client makes one Resolver and names data by URI:
//
//	r, err := content.NewResolver()
//	defer r.Close()
//	c, err := r.Query(ctx, "content://notes/notes", content.Query{Selection: "done = ?", Args: []any{false}})
//	defer c.Close()
//	for c.Next() { ... }
//
// A provider implements Query, and any of the optional interfaces beside it:
//
//	err := content.Serve(ctx, "notes", provider)
//
// Errors carry a code from package errcode, on both sides of the socket.
// The package needs no cgo.
package content
