package notice

// A pathNode indexes subscriptions by authority and then by each segment, so
// that a notice visits only those that hear of it. The hub's lock guards it.
type pathNode[U Path[U]] struct {
	children map[string]*pathNode[U]
	plain    map[*Subscription[U]]struct{}
	deep     map[*Subscription[U]]struct{} // those that asked for descendants
}

// maxDepth bounds the index, and so the work that a long URI causes under the
// hub's lock. Subscriptions that differ only below it share a node.
const maxDepth = 16

func depthOf[U Path[U]](u U) int { return min(u.Len()+1, maxDepth) }

// keyAt returns the key that leads to u from the node at a depth.
func keyAt[U Path[U]](u U, depth int) string {
	if depth == 0 {
		return u.Authority()
	}
	return u.Segment(depth - 1)
}

func put[K comparable, V any](m *map[K]V, key K, value V) {
	if *m == nil {
		*m = map[K]V{}
	}
	(*m)[key] = value
}

func (n *pathNode[U]) add(s *Subscription[U]) {
	for depth := range depthOf(s.Scope) {
		key := keyAt(s.Scope, depth)
		if n.children[key] == nil {
			put(&n.children, key, new(pathNode[U]))
		}
		n = n.children[key]
	}
	if s.Descendants {
		put(&n.deep, s, struct{}{})
	} else {
		put(&n.plain, s, struct{}{})
	}
}

// remove takes s from under n, which is at a depth, with the nodes that only s needed.
func (n *pathNode[U]) remove(s *Subscription[U], depth int) {
	if depth == depthOf(s.Scope) {
		delete(n.plain, s)
		delete(n.deep, s)
		return
	}
	key := keyAt(s.Scope, depth)
	if child := n.children[key]; child != nil {
		child.remove(s, depth+1)
		if len(child.children)+len(child.plain)+len(child.deep) == 0 {
			delete(n.children, key)
		}
	}
}

// hearers applies Android's rule: a change reaches the observers at or below
// it, and those above it that asked for descendants.
func (n *pathNode[U]) hearers(changed U, flags uint32, visit func(*Subscription[U])) {
	end, skip := depthOf(changed), flags&SkipDescendants != 0
	for depth := range end {
		for s := range n.deep {
			visit(s)
		}
		if n = n.children[keyAt(changed, depth)]; n == nil {
			return
		}
	}
	if end < maxDepth {
		n.all(!skip, visit)
		return
	}
	n.all(true, func(s *Subscription[U]) {
		below := changed.Contains(s.Scope)
		if below && (!skip || !s.Descendants) || !below && s.Descendants && s.Scope.Contains(changed) {
			visit(s)
		}
	})
}

func (n *pathNode[U]) all(deepToo bool, visit func(*Subscription[U])) {
	for s := range n.plain {
		visit(s)
	}
	if deepToo {
		for s := range n.deep {
			visit(s)
		}
	}
	for _, child := range n.children {
		child.all(deepToo, visit)
	}
}

// route gives each subscription its part of a commit, all at once. It adds to
// waiting those that have yet to screen it.
func (n *pathNode[U]) route(notices []Notice[U], waiting []*Subscription[U]) []*Subscription[U] {
	var reached []*Subscription[U]
	for i := range notices {
		for _, changed := range notices[i].URIs {
			n.hearers(changed, notices[i].Flags, func(s *Subscription[U]) {
				if s.collect(&notices[i], changed) {
					reached = append(reached, s)
				}
			})
		}
	}
	for _, s := range reached {
		if s.accept() {
			waiting = append(waiting, s)
		}
	}
	return waiting
}
