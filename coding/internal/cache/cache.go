// Package cache keeps the plans of all codes within one bound on memory.
//
// A diagonal code looks a plan up for every row, and a row may take 100 ns, so
// a lookup takes no lock and writes nothing. That is safe because an entry
// never changes once it is in a chain. Eviction drops whole chains in turn,
// sparing once those that were used since its last visit.
package cache

import (
	"hash/maphash"
	"sync"
	"sync/atomic"
	"unique"
)

const (
	chainBits  = 16
	entryBytes = 96
)

// Owner tells the codes apart. Owners made from one name share their entries.
type Owner struct {
	name unique.Handle[string]
	hash uint64
}

var seed = maphash.MakeSeed()

// NewOwner returns the owner with this name.
func NewOwner(name string) Owner { return Owner{unique.Make(name), maphash.String(seed, name)} }

// Key names a value. What A, B and Row mean is up to the owner.
type Key struct {
	Owner Owner
	A, B  uint64
	Row   int64
}

// chain gives consecutive rows consecutive chains, so that they never collide.
func (k *Key) chain() uint64 {
	const golden = 0x9E3779B97F4A7C15
	h := (((k.Owner.hash^k.A)*golden^k.B)*golden + uint64(k.Row)>>chainBits) * golden
	return (h>>(64-chainBits) + uint64(k.Row)) % (1 << chainBits)
}

type entry struct {
	key   Key
	value any
	next  *entry
	bytes int
	used  atomic.Bool
}

// Cache maps keys to immutable values. It is safe for concurrent use.
type Cache struct {
	// Limit bounds the total size of the entries, in bytes. It must not
	// change once the cache is in use.
	Limit int

	chains [1 << chainBits]atomic.Pointer[entry]
	mu     sync.Mutex // held to change the chains and the fields below
	bytes  int
	hand   int
}

// Get returns the value under key, or nil.
func (c *Cache) Get(key *Key) any {
	for e := c.chains[key.chain()].Load(); e != nil; e = e.next {
		if e.key.Row == key.Row && e.key.A == key.A && e.key.B == key.B && e.key.Owner.name == key.Owner.name {
			if !e.used.Load() {
				e.used.Store(true)
			}
			return e.value
		}
	}
	return nil
}

// Put stores a value of the given size, unless the key is taken or the value
// alone would exceed the limit.
func (c *Cache) Put(key *Key, value any, bytes int) {
	bytes += entryBytes
	c.mu.Lock()
	defer c.mu.Unlock()
	if bytes > c.Limit || c.Get(key) != nil {
		return
	}
	// Readers could keep every chain in use, so sparing lasts one round.
	for visited := 0; c.bytes+bytes > c.Limit; visited++ {
		c.evict(visited < len(c.chains))
	}
	head := &c.chains[key.chain()]
	head.Store(&entry{key: *key, value: value, next: head.Load(), bytes: bytes})
	c.bytes += bytes
}

func (c *Cache) evict(spare bool) {
	c.hand = (c.hand + 1) % len(c.chains)
	head := &c.chains[c.hand]
	bytes, used := 0, false
	for e := head.Load(); e != nil; e = e.next {
		bytes += e.bytes
		used = e.used.Swap(false) || used
	}
	if bytes > 0 && (!used || !spare) {
		head.Store(nil)
		c.bytes -= bytes
	}
}
