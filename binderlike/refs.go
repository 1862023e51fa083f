package binderlike

// Each end counts the references that it has sent to each of its objects, and
// the other end gives back as many as it has received. A release that crosses
// a new reference on the wire therefore leaves the object alive.

// A tally counts the references to one object that have crossed a connection.
type tally struct{ all, strong uint64 }

func (t *tally) add(more tally) { t.all, t.strong = t.all+more.all, t.strong+more.strong }

// An export is an object that the peer can name. It holds a weak reference to
// its node, and a strong one while the peer does.
type export struct {
	id   uint64
	node *node
	lent tally
}

// tables are the objects known across one connection. Conn.mu guards them.
type tables struct {
	exports  map[uint64]*export
	exportOf map[*node]*export
	lastID   uint64
	imports  map[uint64]*node
}

func newTables() tables {
	// rootID is kept for the root, which only a server has.
	return tables{map[uint64]*export{}, map[*node]*export{}, rootID, map[uint64]*node{}}
}

// handleCost is what an entry counts towards Limits.Handles. The root is free.
func handleCost(id uint64, isRootSide bool) int {
	if id == rootID && isRootSide {
		return 0
	}
	return 1
}

// export returns the names by which the peer will know refs. After an error it
// returns those that it had counted by then.
func (c *Conn) export(refs []ref) ([]wireRef, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	named := make([]wireRef, 0, len(refs))
	for _, r := range refs {
		var w wireRef
		if r.weak {
			w.bits = refWeak
		}
		if r.node.conn == c {
			named = append(named, wireRef{w.bits | refHome, r.node.id})
			continue
		}
		e := c.exportOf[r.node]
		if e == nil {
			if err := c.account.handles.Take(1); err != nil {
				return named, err
			}
			c.lastID++
			e = c.addExportLocked(c.lastID, r.node)
			c.watchLocked() // the peer can now call
		}
		w.id = e.id
		e.lend(w.tally())
		named = append(named, w)
	}
	return named, nil
}

func (c *Conn) addExportLocked(id uint64, n *node) *export {
	e := &export{id: id, node: n}
	n.weak.Add(1)
	c.exports[id], c.exportOf[n] = e, e
	return e
}

func (e *export) lend(t tally) {
	if e.lent.strong == 0 && t.strong > 0 {
		e.node.strong.Add(1)
	}
	e.lent.add(t)
}

// unexport takes references back from the peer.
func (c *Conn) unexport(id uint64, t tally) error {
	c.mu.Lock()
	e := c.exports[id]
	if e == nil || t.all > e.lent.all || t.strong > e.lent.strong || e.lent.strong-t.strong > e.lent.all-t.all {
		c.mu.Unlock()
		return violation("a release of object %d that does not match what was sent", id)
	}
	e.lent = tally{e.lent.all - t.all, e.lent.strong - t.strong}
	left := e.lent
	if left.all == 0 {
		delete(c.exports, id)
		delete(c.exportOf, e.node)
		c.account.handles.Give(handleCost(id, true))
	}
	c.mu.Unlock()
	if t.strong > 0 && left.strong == 0 {
		c.release(ref{node: e.node})
	}
	if left.all == 0 {
		c.release(ref{node: e.node, weak: true})
	}
	return nil
}

// ownLocked returns a new reference to an object of ours that the peer names.
func (c *Conn) ownLocked(id uint64, weak bool) (ref, error) {
	e := c.exports[id]
	if e == nil || !weak && e.lent.strong == 0 {
		return ref{}, violation("it names object %d, which it does not hold", id)
	}
	return ref{e.node, weak}.retain(), nil
}

// resolve turns the references that f names into those of its payload. It must
// run in the order of the stream, before any release that follows f.
func (c *Conn) resolve(f *frame) (err error) {
	var unwanted []wireRef
	c.mu.Lock()
	for b := f.wireRefs(); len(b) > 0 && err == nil; b = b[refSize:] {
		w := decodeRef(b)
		var r ref
		if r, err = c.resolveLocked(f, w); r.node != nil {
			f.load.refs = append(f.load.refs, r)
		} else if err == nil {
			unwanted = append(unwanted, w)
		}
	}
	c.mu.Unlock()
	for _, w := range unwanted {
		c.tell(releaseHeader(w.id, w.tally()), nil)
	}
	return err
}

// resolveLocked returns no reference, and refuses f, if w is one too many.
func (c *Conn) resolveLocked(f *frame, w wireRef) (ref, error) {
	weak := w.bits&refWeak != 0
	switch {
	case c.err != nil:
		return ref{}, c.err
	case w.bits&^(refHome|refWeak) != 0:
		return ref{}, violation("a reference of unknown type %d", w.bits)
	case w.bits&refHome != 0:
		return c.ownLocked(w.id, weak)
	}
	n := c.imports[w.id]
	if n == nil {
		if err := c.account.handles.Take(handleCost(w.id, c.root != nil)); err != nil {
			f.refused = err
			return ref{}, nil
		}
		n = &node{conn: c, id: w.id}
		c.imports[w.id] = n
	}
	n.owed.add(w.tally())
	return ref{n, weak}.retain(), nil
}

func releaseHeader(id uint64, t tally) header {
	return header{kind: kindRelease, target: id, id: t.all, parent: t.strong}
}

// repay tells the peer which references to its object n are no longer used.
func (c *Conn) repay(n *node) {
	// Under the outbox's lock, so that two releases cannot change places.
	c.out.mu.Lock()
	defer c.out.mu.Unlock()
	if t := c.unused(n); t != (tally{}) {
		f := outFrame{header: releaseHeader(n.id, t)}
		_, _ = c.sendLocked(&f, "") // a failure means that the peer is releasing everything
	}
}

// unused removes from what is owed for n the part that can be given back.
func (c *Conn) unused(n *node) (t tally) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.imports[n.id] != n || n.strong.Load() > 0: // settled, or received again meanwhile
	case n.weak.Load() > 0:
		t.strong, n.owed.strong = n.owed.strong, 0
	default:
		t, n.owed = n.owed, tally{}
		delete(c.imports, n.id)
		c.account.handles.Give(handleCost(n.id, c.root != nil))
	}
	return t
}

// release gives r up on the connection's behalf. A Release may block, so it
// gets a goroutine of its own.
func (c *Conn) release(r ref) {
	releaser := r.drop()
	if releaser == nil {
		return
	}
	c.addTasks(1)
	go func() {
		defer c.addTasks(-1)
		defer survive(c.log, r.node.iface, new(error))
		releaser.Release()
	}()
}

// releaseAll lets go of everything in the tables of a connection that has ended.
func (c *Conn) releaseAll(t tables) {
	for id := range t.imports {
		c.account.handles.Give(handleCost(id, c.root != nil))
	}
	for id, e := range t.exports {
		c.account.handles.Give(handleCost(id, true))
		if e.lent.strong > 0 {
			c.release(ref{node: e.node})
		}
		c.release(ref{node: e.node, weak: true})
	}
}
