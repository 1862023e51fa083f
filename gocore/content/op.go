package content

import "fmt"

// An OpKind is what an [Op] does.
type OpKind uint32

// The kinds of operation.
const (
	OpInsert OpKind = 1 + iota
	OpUpdate
	OpDelete
	OpAssert // every row that Where picks has the given Values
	OpCall
)

// String names the kind.
func (k OpKind) String() string {
	if k < OpInsert || k > OpCall {
		return fmt.Sprintf("operation kind %d", uint32(k))
	}
	return [...]string{"insert", "update", "delete", "assert", "call"}[k-OpInsert]
}

// An Op is one step of a batch; see [Resolver.Apply]. A field that its kind has
// no use for must be zero. A [Ref] may stand for any value in Values, Where.Args
// or Extras.
type Op struct {
	Kind   OpKind
	URI    string
	Values Values // insert, update and assert
	Where  Where  // update, delete and assert
	Method string // call
	Arg    string // call
	Extras Values

	// Expect, if set, is the number of rows that an update, delete or assert
	// must find. Any other number is errcode.Assert.
	Expect *int

	// MayFail lets the batch go on if this step fails. The step is undone, and
	// its error is in its result. A missing right still fails the whole batch.
	MayFail bool
}

// A Ref stands for the result of an earlier step: the id that ends an insert's
// URI, a count, or the entry Key of a call's extras.
type Ref struct {
	Index int
	Key   string
}

// A Result is the outcome of one step.
type Result struct {
	URI    URI    // insert
	Count  int    // update, delete and assert
	Extras Values // call
	Err    error  // a step that may fail, and did
}

// An OpError names the step of a batch, or the row of a bulk insert, that failed.
type OpError struct {
	Index int // from 0
	Err   error
}

func (e *OpError) Error() string { return fmt.Sprintf("operation %d: %v", e.Index, e.Err) }

// Unwrap returns the cause.
func (e *OpError) Unwrap() error { return e.Err }
