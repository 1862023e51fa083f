// Package wire owns the numbers and the value encoding of the provider
// protocol, which docs/protocol.md specifies. None of them may ever change.
package wire

// The interface tokens.
const (
	Provider = "transom.Provider"
	Cursor   = "transom.Cursor"
	Observer = "transom.Observer"
	Lease    = "transom.Lease"
)

// The calls of a Provider. A transaction is a Provider that also takes the last two.
const (
	Query uint32 = 1 + iota
	SQL
	Apply
	BulkInsert
	Type
	OpenFile
	StreamTypes
	OpenStream
	Canonicalize
	Uncanonicalize
	Refresh
	Observe
	Notify
	Begin
	Hold
	Grant
	Revoke
	Grants
	Status
	Commit
	Rollback
)

// The calls of a Cursor.
const (
	Fetch uint32 = 1 + iota
	Count
	Respond
)

// Changed is the one call of an Observer.
const Changed uint32 = 1

// Outcome is the one call of a Lease.
const Outcome uint32 = 1

// Where a page's bytes are.
const (
	PageInline uint32 = iota
	PageProviderWindow
	PageClientWindow
)

// The tags of values. The first five are a window's cell types.
const (
	TagNull uint32 = iota
	TagInteger
	TagFloat
	TagText
	TagBlob
	TagBool
	TagList
	TagMap
	TagNamed // in arguments only
	TagRef   // in operations only
)
