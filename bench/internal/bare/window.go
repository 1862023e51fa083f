package bare

/*
#include "keys.h"
#include "../../../native/fill/fill.h"

static int refill(sqlite3_stmt *s, void *mem, size_t size, int64_t key, int64_t span, int64_t start, int64_t *count, uint32_t *rows)
{
    tw_arena a;
    bool pending;
    int rc;
    bind_keys(s, key, span);
    tw_arena_init(&a, mem, size, TW_CHUNKED, sqlite3_column_count(s));
    for (int64_t skip = start; (rc = sqlite3_step(s)) == SQLITE_ROW && skip > 0; skip--)
        ;
    if (rc == SQLITE_ROW)
        rc = tf_fill(s, &a, 0, &pending);
    tw_arena_publish(&a);
    *rows = a.rows;
    if (start == 0) // with no limit on rows, a fill that stops early stands on one that did not fit
        for (*count = a.rows; rc == SQLITE_ROW; rc = sqlite3_step(s))
            ++*count;
    return sqlite3_reset(s);
}
*/
import "C"

import "unsafe"

// Refill runs the statement from its beginning, skips to the row start, and
// fills mem as a chunked window. When start is 0 it goes on to count the rows.
func (s *Statement) Refill(mem []byte, key int64, span, start int) (rows, count int, err error) {
	var n C.uint32_t
	var total C.int64_t
	rc := C.refill(s.stmt, unsafe.Pointer(&mem[0]), C.size_t(len(mem)), C.int64_t(key), C.int64_t(span), C.int64_t(start), &total, &n)
	return int(n), int(total), s.check(rc)
}
