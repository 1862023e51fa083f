package engine

const (
	cacheSize    = 128      // statements for each connection
	maxCachedSQL = 16 << 10 // bytes
)

type origin uint8

const (
	unguarded origin = iota
	guarded
	internal
)

// The authorizer runs only when a statement is prepared, so one prepared under
// one guard must never be found under another.
type cacheKey struct {
	origin     origin
	guard, sql string
}

// A cache keeps a conn's prepared statements, dropping the least recently used.
type cache struct {
	stmts map[cacheKey]*stmt
	clock uint64
}

// take lends a statement. It gives nil for one that is already lent.
func (c *cache) take(key cacheKey) *stmt {
	if len(key.sql) > maxCachedSQL {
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
func (c *cache) add(key cacheKey, st *stmt) {
	if len(key.sql) > maxCachedSQL {
		return
	}
	if c.stmts == nil {
		c.stmts = make(map[cacheKey]*stmt)
	}
	if c.stmts[key] != nil {
		c.drop(key)
	} else if len(c.stmts) >= cacheSize {
		c.drop(c.oldest())
	}
	c.clock++
	st.cached, st.inUse, st.lastUse = true, true, c.clock
	c.stmts[key] = st
}

func (c *cache) oldest() (key cacheKey) {
	oldest := c.clock + 1
	for k, st := range c.stmts {
		if st.lastUse < oldest {
			key, oldest = k, st.lastUse
		}
	}
	return key
}

// drop leaves a lent statement for release to finalize.
func (c *cache) drop(key cacheKey) {
	st := c.stmts[key]
	delete(c.stmts, key)
	st.cached = false
	if !st.inUse {
		st.finalize()
	}
}

func (c *cache) clear() {
	for key := range c.stmts {
		c.drop(key)
	}
}

// release gives back a statement that is not running.
func (st *stmt) release() {
	st.inUse, st.guard = false, nil
	if !st.cached {
		st.finalize()
	}
}
