package content

// A Query says which rows and columns are wanted. The zero Query wants all.
//
// No part of it is ever ignored: one that the provider cannot honour makes the
// query fail with errcode.Unsupported.
type Query struct {
	Projection []string // columns or expressions
	Selection  string   // an expression, with ? or :name for arguments
	Args       []any    // values, or sql.NamedArg
	SortOrder  string   // as after ORDER BY
	GroupBy    string
	Having     string
	Distinct   bool
	Limit      int // 0 for no limit
	Offset     int
	Extras     Values // for the provider to interpret

	// CountFirst has the rows counted before the query returns, so that
	// Cursor.Count needs no call.
	CountFirst bool

	// ClientWindow makes the client create the window and send it with the
	// query. The provider then spends no memory on it, but cannot read ahead.
	ClientWindow bool

	// WindowSize is the size of each window in bytes, or 0 for the default.
	// A larger row gets a window of its own.
	WindowSize int

	answer *queryAnswer // set by the host, for the provider to fill in
}

// A queryAnswer is what a provider says about a query, beside its rows.
type queryAnswer struct {
	honored Part
	watch   URI
}

// A Part is a set of a query's fields.
type Part uint32

// The parts of a query. A later release that adds one leaves AllParts as it
// is, so no provider claims what it has never heard of.
const (
	PartProjection Part = 1 << iota
	PartSelection       // Selection and Args
	PartSortOrder
	PartGrouping // GroupBy, Having and Distinct
	PartLimit    // Limit and Offset

	AllParts = PartProjection | PartSelection | PartSortOrder | PartGrouping | PartLimit
)

// Honor is how a provider says, before its Query returns, that it has applied
// some parts of q. The host itself applies a limit, or a projection of plain
// column names, that was not honoured. It refuses the other parts.
func (q Query) Honor(parts Part) {
	if q.answer != nil {
		q.answer.honored |= parts
	}
}

// Watch is how a provider says that changes to this result are announced at or
// below uri, rather than at or below the URI that was queried.
func (q Query) Watch(uri URI) {
	if q.answer != nil {
		q.answer.watch = uri
	}
}
