package sqlconn

const (
	// CacheSize is the number of statements that each connection keeps.
	CacheSize = 128
	// MaxCachedSQL is the length in bytes of the longest statement that is kept.
	MaxCachedSQL = 16 << 10

	// Nobody pays for a statement that is only kept, and short text can compile to
	// a large program. So these bound the bytes of one, and of all on a connection.
	maxCachedSize = 1 << 20
	maxCacheBytes = 2 << 20
)

// A provenance says whose text a statement is.
type provenance uint8

const (
	unguarded provenance = iota
	guarded
	internal
)

// A Key tells prepared statements apart. The authorizer runs only
// when a statement is prepared, so one prepared under one guard must
// never be found under another.
type Key struct {
	from       provenance
	guard, sql string
}

// Key returns the key under which s is kept.
func (s *Statement) Key() Key {
	if s.Guard == nil {
		return Key{sql: s.SQL}
	}
	return Key{guarded, s.Guard.Key, s.SQL}
}

// Cached reports whether st is kept for the next use of its text.
func (st *Stmt) Cached() bool { return st.cached }

// A stmtCache keeps a Conn's prepared statements, dropping the least recently used.
type stmtCache struct {
	stmts map[Key]*Stmt
	bytes int
	clock uint64
}

// take lends a statement. It gives nil for one that is already lent.
func (c *stmtCache) take(key Key) *Stmt {
	if len(key.sql) > MaxCachedSQL {
		return nil
	}
	st := c.stmts[key]
	if st == nil || st.inUse || !st.cached {
		return nil
	}
	c.clock++
	st.inUse, st.lastUse = true, c.clock
	return st
}

// add keeps a statement, which counts as lent.
func (c *stmtCache) add(key Key, st *Stmt) {
	if len(key.sql) > MaxCachedSQL || st.size > maxCachedSize {
		return
	}
	if c.stmts == nil {
		c.stmts = make(map[Key]*Stmt)
	}
	if c.stmts[key] != nil {
		c.drop(key)
	}
	for len(c.stmts) >= CacheSize || c.bytes+st.size > maxCacheBytes {
		c.drop(c.oldest())
	}
	c.bytes += st.size
	c.clock++
	st.cached, st.inUse, st.lastUse = true, true, c.clock
	c.stmts[key] = st
}

func (c *stmtCache) oldest() (key Key) {
	oldest := c.clock + 1
	for k, st := range c.stmts {
		if st.lastUse < oldest {
			key, oldest = k, st.lastUse
		}
	}
	return key
}

// drop leaves a lent statement for Release to finalize.
func (c *stmtCache) drop(key Key) {
	st := c.stmts[key]
	delete(c.stmts, key)
	c.bytes -= st.size
	st.cached = false
	if !st.inUse {
		st.finalize()
	}
}

// ForgetPlans drops every statement that c has kept.
func (c *Conn) ForgetPlans() {
	for key := range c.cache.stmts {
		c.cache.drop(key)
	}
}

// Release gives back a statement that is not running.
func (st *Stmt) Release() {
	st.inUse, st.guard = false, nil
	if !st.cached {
		st.finalize()
	}
	st.closeTab()
}
