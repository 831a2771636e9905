// Package mem keeps memory bounded: it has the one kind of cache, and the one
// pool of large buffers. It starts no goroutine, and is deterministic.
package mem

import (
	"math"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// entryBytes is about what a cache spends on keeping one value.
const entryBytes = 128

// Cache keeps the values that were used last, up to a number of bytes. It is
// safe for concurrent use.
type Cache[K comparable, V any] struct {
	mu           sync.Mutex
	entries      *simplelru.LRU[K, weighed[V]]
	bytes, limit int64
}

type weighed[V any] struct {
	value V
	bytes int64
}

// NewCache makes an empty cache of at most so many bytes, its own bookkeeping included.
func NewCache[K comparable, V any](limit int64) *Cache[K, V] {
	c := &Cache[K, V]{limit: limit}
	// It refuses only a count below 1.
	c.entries, _ = simplelru.NewLRU(math.MaxInt, func(_ K, old weighed[V]) { c.bytes -= old.bytes })
	return c
}

// Get finds a value, and counts as a use of it.
func (c *Cache[K, V]) Get(key K) (V, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	e, ok := c.entries.Get(key)
	return e.value, ok
}

// Put keeps a value that holds so many bytes, in place of any other under its
// key. Those that were used longest ago make room. The value itself is kept
// until the next Put, however large it is.
func (c *Cache[K, V]) Put(key K, value V, bytes int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	old, _ := c.entries.Peek(key)
	e := weighed[V]{value, bytes + entryBytes}
	c.entries.Add(key, e)
	c.bytes += e.bytes - old.bytes
	for c.bytes > c.limit && c.entries.Len() > 1 {
		c.entries.RemoveOldest()
	}
}

// Remove forgets a key, if it is there.
func (c *Cache[K, V]) Remove(key K) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.entries.Remove(key)
}

// RemoveFunc forgets the keys for which unwanted is true. That must not use the cache.
func (c *Cache[K, V]) RemoveFunc(unwanted func(K) bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, key := range c.entries.Keys() {
		if unwanted(key) {
			c.entries.Remove(key)
		}
	}
}

// Len counts the values.
func (c *Cache[K, V]) Len() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.entries.Len()
}
