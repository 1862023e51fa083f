package sqlconn

// #include "../../../../native/fill/conn.h"
import "C"

import (
	"sync/atomic"
	"unsafe"
)

// Commons are what the readers of one file share: a cache of its pages, and
// leave to keep their read locks between transactions. Both work only in WAL
// mode. They are safe for concurrent use.
type Commons struct{ c *C.tf_commons }

// NewCommons returns commons that keep neither pages nor locks yet.
func NewCommons() (Commons, error) {
	c := C.tf_commons_new()
	if c == nil {
		return Commons{}, errNoMemory
	}
	return Commons{c}, nil
}

// Free must follow the Close of every Conn that has joined.
func (s Commons) Free() { C.tf_commons_free(s.c) }

// Join has a read-only connection, just opened, use s until it is closed.
func (c *Conn) Join(s Commons) { C.tf_reader_join(&c.c.reader, s.c) }

// KeepLocks lets the readers keep their locks, or takes away those that no
// transaction is using. A kept lock can hold up a checkpoint.
func (s Commons) KeepLocks(on bool) { C.tf_commons_keep_locks(s.c, C.bool(on)) }

// ResetCache frees the cached pages, and allows so many bytes from now on.
func (s Commons) ResetCache(budget int) { C.tf_pages_reset(&s.c.pages, C.size_t(budget)) }

// CachedBytes is the size of the pages in the cache.
func (s Commons) CachedBytes() int64 {
	return int64(atomic.LoadUintptr((*uintptr)(unsafe.Pointer(&s.c.pages.used))))
}
