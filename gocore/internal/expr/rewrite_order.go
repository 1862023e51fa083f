package expr

import (
	"slices"
	"strconv"
	"strings"

	"github.com/transom/transom/errcode"
)

func (r *rewriter) orderBy(key func()) string {
	if !r.skip("order") {
		return ""
	}
	r.drop("by")
	return " ORDER BY " + r.capture(func() { r.list(key) })
}

func (r *rewriter) sortKey() {
	r.aliases = r.frame.aliases
	_, alias := r.loneAlias()
	// A column that is written without its table must not be taken for a result's label.
	if alias == 0 && hasRightJoin(r.frame.items) && r.peek().isName() && r.endsSortKey(1) {
		r.emit("+")
	}
	r.sortTerm()
}

// compoundKey reads a term of a compound's ORDER BY, which must be one of its results.
func (r *rewriter) compoundKey(cores []*selectCore) {
	frame, column := r.frame, 0
	if r.peek().kind == number {
		r.sortTerm()
		return
	}
	key := r.putOff(func() bool { return r.peek().key == "collate" || r.endsSortKey(0) })
	for i := 0; column == 0 && i < len(cores) && r.err == nil; i++ {
		r.frame = cores[i].nameFrame
		column = r.resultFor(key) + 1
	}
	if r.frame = frame; column == 0 {
		r.fail(errcode.Invalid.Errorf("an ORDER BY term does not match any column in the result set"))
	}
	for r.emit(strconv.Itoa(column)); r.accept("collate"); {
		r.collation()
	}
	r.direction()
}

// resultFor finds the result of the current frame that a sort key stands for, or gives -1.
func (r *rewriter) resultFor(key passage) int {
	if !r.spend(resultCost + lookCost*(len(key.tokens)-key.rest+len(r.frame.results))) {
		return -1
	}
	later, sql := r.tokens, ""
	defer func() {
		if r.err == nil {
			r.tokens = later
		}
	}()
	r.tokens, r.aliases = key.tokens, r.frame.aliases
	if i, width := r.loneAlias(); width > 0 {
		return i
	}
	r.tokens = key.tokens[:len(key.tokens)-key.rest]
	if sql = r.capture(r.whole); r.err != nil || len(r.tokens) > 0 {
		if errcode.Of(r.err) != errcode.Limit {
			r.err = nil // it may name a column of another SELECT
		}
		return -1
	}
	return slices.IndexFunc(r.frame.results, func(result selectResult) bool {
		return result.sql == sql || strings.HasPrefix(result.sql, sql+" collate ")
	})
}

// limit reads a LIMIT, if there is one. It can name no column.
func (r *rewriter) limit(lifted Prelude) string {
	if !r.skip("limit") {
		return lifted.LimitClause()
	}
	frame := r.frame
	defer func() { r.frame = frame }()
	r.frame = &nameFrame{depth: frame.depth + 1}
	rows, offset := r.capture(r.whole), ""
	if r.skip(",") {
		offset, rows = rows, r.capture(r.whole)
	} else if r.skip("offset") {
		offset = r.capture(r.whole)
	}
	return " LIMIT " + lifted.Limit(rows) + prefixed(" OFFSET ", offset)
}
