// Package caller owns what a host tells the layers below a provider about the
// call being served. It travels under the one context key that a host sets.
package caller

import (
	"context"
	"os"
	"sync"
	"sync/atomic"

	"github.com/transom/transom/gocore/internal/commit"
	"github.com/transom/transom/internal/principal"
)

// ContextKey is the context key of a [Call].
type ContextKey struct{}

// A Call is the request that a context belongs to.
type Call interface {
	// Origin names the observer whose own write this is, if there is one.
	Origin() commit.Origin
	// SQLState belongs to the connection that the call came through.
	SQLState() *SQLState
	// Principal is who made the call.
	Principal() Principal
	// ShortBatchFor reports whether the call is a batch of a few operations, and
	// provider is the very one that was published. The function that its Transact
	// is given then runs no code but the host's and that provider's.
	ShortBatchFor(provider any) bool
}

// A Principal is the user or app that answers for a call. It is comparable, and
// prints as "uid 1000" or "app:NAME".
type Principal struct {
	principal.ID
	Owner bool // it is the provider's own user, or root
}

// PrincipalOf returns who made ctx's call. Outside a call that is the
// provider's own user.
func PrincipalOf(ctx context.Context) Principal {
	if c := Of(ctx); c != nil {
		return c.Principal()
	}
	return ownUser()
}

var ownUser = sync.OnceValue(func() Principal { return Principal{ID: principal.User(os.Geteuid()), Owner: true} })

// Of returns ctx's call, or nil if the provider's own process made ctx.
func Of(ctx context.Context) Call {
	c, _ := ctx.Value(ContextKey{}).(Call)
	return c
}

// SQLState is what SQLite would keep for a connection. Clients share the
// database's real connections, so it is kept for each client instead. It is
// safe for concurrent use.
type SQLState struct {
	LastID       atomic.Int64 // for last_insert_rowid()
	Changes      atomic.Int64 // for changes()
	TotalChanges atomic.Int64 // for total_changes()

	// ForeignKeys is nil until the client has set PRAGMA foreign_keys.
	ForeignKeys atomic.Pointer[bool]
}
