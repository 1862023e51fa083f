package content

import (
	"context"

	"github.com/transom/transom/gocore/cursor"
)

// A Provider owns the data under one or more authorities. Query is all that it
// must have. Each further ability is an interface in this package, and a call
// that the provider lacks is errcode.Unsupported. If it is an io.Closer, the
// host closes it last.
//
// Calls arrive on many goroutines at once, and have passed the policy's checks.
// A call's context ends when the call returns or the caller gives up; do not
// keep it. A panic fails that call only.
type Provider interface {
	// Query returns the rows at uri. It tells the host, with [Query.Honor],
	// which parts of q it has applied. The host closes the source.
	Query(ctx context.Context, uri URI, q Query) (cursor.Source, error)
}

// Values are named values: the columns of a row, or the extras of a call.
//
// Anything that database/sql takes as an argument may be sent. It arrives as
// nil, int64, float64, string, []byte or bool. Slices and maps with string
// keys may be nested, and arrive as []any and map[string]any.
type Values map[string]any

// Where picks the rows that an update or delete applies to, among those at its
// URI. The zero Where picks them all.
type Where struct {
	Selection string // an expression, with ? or :name for arguments
	Args      []any  // values, or sql.NamedArg
}

// A Creator is prepared once, before its first call. It keeps the Notifier to
// announce its changes.
type Creator interface {
	Create(ctx context.Context, n *Notifier) error
}

// An Inserter adds a row and returns its URI.
type Inserter interface {
	Insert(ctx context.Context, uri URI, values Values) (URI, error)
}

// An Updater changes rows and returns how many.
type Updater interface {
	Update(ctx context.Context, uri URI, values Values, where Where) (int, error)
}

// A Deleter removes rows and returns how many.
type Deleter interface {
	Delete(ctx context.Context, uri URI, where Where) (int, error)
}

// A BulkInserter adds many rows faster than an [Inserter] would, and returns
// how many. It names a row that fails with an [*OpError]. The host closes rows.
type BulkInserter interface {
	BulkInsert(ctx context.Context, uri URI, rows cursor.Source) (int, error)
}

// A Transactor makes batches and bulk inserts atomic, and lets clients begin
// transactions. Transact commits if fn returns nil, and otherwise undoes all
// that was done with the context given to fn. Transact with such a context
// nests, like a savepoint.
//
// An error means that nothing was committed, unless it is errcode.OutcomeUnknown.
// Transact may roll back and call fn again; only the last attempt is announced.
type Transactor interface {
	Transact(ctx context.Context, fn func(ctx context.Context) error) error
}

// A DeferredTransactor is a [Transactor] that can put off its write lock, for
// clients that ask for [TxOptions.Deferred]. TransactDeferred is like Transact,
// but keeps no writer waiting until the first write made with fn's context. It
// calls locked once, when it has taken the write lock. A nested Transact must
// not take the lock by itself.
type DeferredTransactor interface {
	TransactDeferred(ctx context.Context, locked func(), fn func(context.Context) error) error
}

// A Snapshotter lets clients begin read-only transactions. Queries made with
// the context given to fn all see the same data, and QuerySQL must refuse to
// write with it. For any other [Transactor] the host uses Transact, and undoes
// a statement whose source has [ExtraCount].
type Snapshotter interface {
	Snapshot(ctx context.Context, fn func(ctx context.Context) error) error
}

// A Typer gives the MIME type of what lies at a URI.
type Typer interface {
	Type(ctx context.Context, uri URI) (string, error)
}

// A Callable provider has methods of its own. A call needs the [Write] right at its URI,
// unless the provider has [CallRights].
type Callable interface {
	Call(ctx context.Context, uri URI, method, arg string, extras Values) (Values, error)
}

// CallRights says which rights a method of a [Callable] needs. Zero means [Write].
type CallRights interface {
	CallRight(method string) Right
}

// A FileOpener hands out files. The host closes the File once it is sent.
type FileOpener interface {
	OpenFile(ctx context.Context, uri URI, mode Mode) (*File, error)
}

// A Streamer offers what lies at a URI in several MIME types. OpenStream is
// given one of those that StreamTypes lists.
type Streamer interface {
	StreamTypes(ctx context.Context, uri URI) ([]string, error)
	OpenStream(ctx context.Context, uri URI, mimeType string, extras Values) (*File, error)
}

// A Canonicalizer translates between a URI and a form of it that lasts, say
// across a restore from backup.
type Canonicalizer interface {
	Canonicalize(ctx context.Context, uri URI) (URI, error)
	Uncanonicalize(ctx context.Context, uri URI) (URI, error)
}

// A Refresher can be asked to bring its data up to date, and reports whether
// it will try.
type Refresher interface {
	Refresh(ctx context.Context, uri URI, extras Values) (bool, error)
}

// A SQLQuerier runs whole statements. For one that writes, the source has the
// extras [ExtraCount] and [ExtraLastID]. Unless the provider is an [Enforcer],
// callers need both rights to the whole of it.
type SQLQuerier interface {
	QuerySQL(ctx context.Context, uri URI, statement string, args []any) (cursor.Source, error)
}

// Keys of the extras that a [SQLQuerier] gives for a write. Both are int64.
const (
	ExtraCount  = "count"   // rows changed
	ExtraLastID = "last_id" // id of the last row inserted
)

// A Normalizer gives the one spelling of a URI that can be written several
// ways, such as a table's name in its own letter case. Rules, grants, observers
// and the provider's other methods all see that spelling. Normalize runs before
// the caller's rights are checked, and must keep the authority.
type Normalizer interface {
	Normalize(ctx context.Context, uri URI) URI
}

// An Enforcer applies the parts of a policy that only it can: hidden columns
// and row filters, which [AccessOf] gives for each call. It also checks for
// itself a query of the bare authority and QuerySQL, which the host then admits
// from any caller who has some right.
//
// CheckPolicy is called after Create, and refuses a rule that names something
// which does not exist.
type Enforcer interface {
	CheckPolicy(ctx context.Context, p Policy) error
}

// A Reporter has counters to show in its [Status].
type Reporter interface {
	Report() map[string]int64
}

// A Publication is a provider, the names that it answers to, and who may use it.
type Publication struct {
	Authorities []string
	Provider    Provider
	Policy      Policy // the zero Policy admits the host's own user and root
	GrantsFile  string // where grants that persist are kept; "" allows none

	// Apps maps the names of apps to their folders. The host listens in each
	// folder too, and whoever connects there is that app, whatever its uid. A
	// missing folder is made with mode 0700. A private host ignores Apps.
	Apps map[string]string
}

// ExtrasOf returns the extras of the [Op] that a provider is carrying out.
func ExtrasOf(ctx context.Context) Values {
	if c := callOf(ctx); c != nil {
		return c.extras
	}
	return nil
}
