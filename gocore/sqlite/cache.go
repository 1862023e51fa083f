package sqlite

import (
	"encoding/binary"
	"sync"

	"github.com/transom/transom/gocore/content"
)

// Bounds on each cache: its entries, and the bytes of an entry's key and of its SQL.
const (
	maxCached    = 512
	maxCachedKey = 4 << 10
	maxCachedSQL = 16 << 10
)

// A planCache keeps what was made from callers' text. When it is full, an entry
// picked at random makes way. The zero cache is ready, and safe for concurrent use.
type planCache[T interface{ size() int }] struct {
	mu      sync.RWMutex // guards entries
	entries map[string]T
}

// get gives the entry for key, which it makes if need be. It does not keep key.
func (c *planCache[T]) get(key planKey, create func() (T, error)) (T, error) {
	c.mu.RLock()
	entry, ok := c.entries[string(key)]
	c.mu.RUnlock()
	if ok {
		return entry, nil
	}
	entry, err := create()
	if err != nil || len(key) > maxCachedKey || entry.size() > maxCachedSQL {
		return entry, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.entries == nil {
		c.entries = map[string]T{}
	}
	for old := range c.entries {
		if len(c.entries) < maxCached {
			break
		}
		delete(c.entries, old)
	}
	c.entries[string(key)] = entry
	return entry, nil
}

func (p *plan) size() int           { return len(p.sql) + len(p.fallback) }
func (in *insertion) size() int     { return len(in.sql) }
func (s *wholeStatement) size() int { return len(s.SQL) + len(s.replacing) }

// A planKey is a run of strings, each after its length.
type planKey []byte

// keyFor starts a key, in buf, with who asks and the shape of the URI.
func keyFor(buf []byte, access content.Access, uri content.URI) planKey {
	return planKey(binary.AppendUvarint(buf, uint64(uri.Len()))).with(access.Key(), uri.Prefix(1).String())
}

func (k planKey) with(parts ...string) planKey {
	for _, part := range parts {
		k = append(binary.AppendUvarint(k, uint64(len(part))), part...)
	}
	return k
}
