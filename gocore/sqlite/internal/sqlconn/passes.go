package sqlconn

// #include "../../../../native/fill/conn.h"
import "C"

import (
	"context"
	"unsafe"

	"github.com/transom/transom/errcode"
)

const (
	slowestPass    = 256 << 20 // bytes a second, as in finding a JSON array's last element
	maxUnstoppable = 4 << 30   // lets 16 operations use values of the default MaxValueBytes
)

// unstoppable is the most bytes that a statement may go through with no chance to stop it.
func (p *Profile) unstoppable() int64 {
	return int64(min((p.QueryTime.Seconds()+1)*slowestPass, maxUnstoppable))
}

// boundPasses lowers the size of the values that this loan of st may use, if it
// has so many operations that they could go through too many bytes.
// The owner's statements are trusted, and a pragma has no expressions.
func (c *Conn) boundPasses(ctx context.Context, st *Stmt) error {
	st.maxValue = 0
	if c.profile.QueryTime == 0 || st.account == Shared || st.account.who.Owner || st.ActsEarly {
		return nil
	}
	if st.passes == 0 {
		var passes C.longlong
		explain := "EXPLAIN " + SkipBlank(st.SQL)
		c.enter(ctx, st)
		rc := C.tf_count_passes(c.c, (*C.uint8_t)(unsafe.StringData(explain)), C.int(len(explain)), &passes)
		if err := c.check(rc); err != nil {
			return err
		}
		st.passes = max(int64(passes), 1)
	}
	if most := c.profile.unstoppable() / st.passes; most < int64(c.profile.MaxValueBytes) {
		st.maxValue = int(most)
	}
	return nil
}

func (st *Stmt) errPasses() error {
	return errcode.Limit.Errorf("a value or row is too large: for a statement with %d operations the limit MaxValueBytes is %d bytes, "+
		"or the limit QueryTime could not stop it", st.passes, st.maxValue)
}
