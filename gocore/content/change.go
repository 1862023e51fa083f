package content

// Flags qualify a change. The numbers are Android's.
type Flags uint32

// Inserted, Updated and Deleted are hints to observers, and filter nothing.
const (
	// SkipDescendants keeps a change from observers, at or below its URI, that
	// asked for descendants. Send it with a general notice when those
	// observers also get a specific one.
	SkipDescendants Flags = 2
	Inserted        Flags = 4
	Updated         Flags = 8
	Deleted         Flags = 16
)

// A Change tells an observer that data has changed.
type Change struct {
	URIs  []URI // as announced: at, above or below the observed URI
	Flags Flags
	Self  bool // made with this observer's own context

	// Missed says that changes were dropped, or may have been: the observer
	// fell behind, or the provider restarted. URIs is then the observed URI.
	Missed bool
}

// ObserveOptions adjust what an observer hears. It always hears of changes at
// its URI and above.
type ObserveOptions struct {
	Descendants bool // also hear of changes below the URI
	Self        bool // also hear of changes made with [Observer.Context]
}
