package content

import (
	"database/sql"
	"fmt"
	"maps"
	"slices"

	"github.com/transom/transom/errcode"
)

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

	hasRefs bool // set in the host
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

	kind OpKind
}

// An OpError names the step of a batch, or the row of a bulk insert, that failed.
type OpError struct {
	Index int // from 0
	Err   error
}

func (e *OpError) Error() string { return fmt.Sprintf("operation %d: %v", e.Index, e.Err) }

// Unwrap returns the cause.
func (e *OpError) Unwrap() error { return e.Err }

// check refuses an operation with a field missing, or one that would be ignored.
func (op *Op) check() error {
	picks := op.Kind == OpUpdate || op.Kind == OpDelete || op.Kind == OpAssert
	var fault string
	switch {
	case op.Kind < OpInsert || op.Kind > OpCall:
		return errcode.Invalid.Errorf("there is no %v", op.Kind)
	case !picks && (op.Where.Selection != "" || len(op.Where.Args) > 0):
		fault = "takes no selection"
	case !picks && op.Expect != nil:
		fault = "takes no expected count"
	case (op.Kind == OpDelete || op.Kind == OpCall) && len(op.Values) > 0:
		fault = "takes no values"
	case op.Kind != OpCall && (op.Method != "" || op.Arg != ""):
		fault = "takes no method"
	case op.Kind == OpUpdate && len(op.Values) == 0:
		fault = "needs values"
	case op.Kind == OpAssert && len(op.Values) == 0 && op.Expect == nil:
		fault = "needs values or an expected count"
	default:
		return nil
	}
	return errcode.Invalid.Errorf("the %v %s", op.Kind, fault)
}

// fillRefs replaces Refs, in copies of what holds them.
func (op *Op) fillRefs(earlier []Result) (err error) {
	if !op.hasRefs {
		return nil
	}
	var fill func(any) any
	fill = func(v any) any {
		switch v := v.(type) {
		case sql.NamedArg:
			return sql.Named(v.Name, fill(v.Value))
		case Ref:
			filled, failure := v.in(earlier)
			if failure != nil {
				err = failure
			}
			return filled
		}
		return v
	}
	op.Values, op.Extras, op.Where.Args = maps.Clone(op.Values), maps.Clone(op.Extras), slices.Clone(op.Where.Args)
	for _, m := range []Values{op.Values, op.Extras} {
		for name, v := range m {
			m[name] = fill(v)
		}
	}
	for i, v := range op.Where.Args {
		op.Where.Args[i] = fill(v)
	}
	return err
}

func (ref Ref) in(earlier []Result) (any, error) {
	if ref.Index < 0 || ref.Index >= len(earlier) {
		return nil, errcode.Invalid.Errorf("it refers to operation %d, which does not come before it", ref.Index)
	}
	r := earlier[ref.Index]
	switch {
	case r.Err != nil:
		return nil, errcode.Invalid.Errorf("it refers to operation %d, which failed: %v", ref.Index, r.Err)
	case r.kind == OpInsert:
		return r.URI.ID()
	case r.kind != OpCall:
		return int64(r.Count), nil
	}
	v, ok := r.Extras[ref.Key]
	if !ok {
		return nil, errcode.NotFound.Errorf("it refers to %q in the result of operation %d, which has no such entry", ref.Key, ref.Index)
	}
	return v, nil
}
