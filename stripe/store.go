// Package stripe keeps elements in erasure-coded groups: it allocates, encodes,
// updates, verifies and repairs them. It knows no code by name.
//
// It never returns bytes that it has not verified. An element must match its
// sum, and the page of sums must match the digest in the metadata; whatever
// does not is an erasure, and is decoded from other columns.
//
// All changes are made by a Tx, one at a time, under the pool's commit lock. A
// Tx writes in place only where nothing is stored: to dead stripes, and over
// elements that are already bad. Everything else becomes a pending block, which
// readers see at once, the journal makes durable, and a checkpoint puts in place.
package stripe

import (
	"cmp"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"ecfs/coding"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/internal/base/meta"
)

// Store is the groups of one pool. Reading and asking are safe for concurrent
// use; what needs the commit lock says so.
type Store struct {
	set   *members.Set
	db    *meta.DB
	scale Scale

	// mu guards these fields, and with a group's lock its record and layouts.
	// They change only under the commit lock too, whose holder reads them freely.
	mu     sync.RWMutex
	groups []*group // by id
	shape  format.Shape
	code   *coding.Code
	skips  []skip

	version atomic.Uint64 // changes with anything that health depends on
	health  atomic.Pointer[Health]
	floor   atomic.Pointer[Health] // as it was before the commit that is under way
	regions regionCache
	space   space
	ahead   readAhead

	narrowMu sync.Mutex
	narrow   map[narrowKey]*coding.Code

	suspectsMu sync.Mutex
	suspects   []format.RegionID
	// Suspect is called when a read has met damage that Tx.Mend can repair.
	Suspect func()

	// Under the commit lock.
	codes     map[codeKey]*coding.Code
	nextGroup format.GroupID
	allocator allocator
	unplaced  []*layout // with pending blocks or freed stripes
	dropped   []*layout // whose files go at the next checkpoint
}

type codeKey struct {
	name string
	k, r int
}

// group is a range of logical elements. Readers hold its lock while they read,
// so that all they see is of one commit.
type group struct {
	id      format.GroupID
	mu      sync.RWMutex
	record  format.Group
	layouts []*layout
}

// layoutOf finds the layout that holds an element, and where its part of the group ends.
func (g *group) layoutOf(e format.Elements) (*layout, format.Elements) {
	if len(g.layouts) > 1 && e < g.record.Cursor {
		return g.layouts[1], g.record.Cursor
	}
	return g.layouts[0], g.record.Capacity
}

// Open loads the groups from the metadata. The set must have its roster.
func Open(set *members.Set, db *meta.DB, scale Scale) (*Store, error) {
	s := &Store{set: set, db: db, scale: scale, codes: map[codeKey]*coding.Code{}, narrow: map[narrowKey]*coding.Code{}, Suspect: func() {}}
	var shape format.Shape
	var next format.Counter
	if err := s.load(format.ShapeKey(), &shape); err != nil {
		return nil, err
	}
	if err := s.load(format.NextGroupKey(), &next); err != nil {
		return nil, err
	}
	s.nextGroup = max(1, format.GroupID(next))
	if err := s.setShape(shape); err != nil {
		return nil, err
	}
	var failure error
	from, to := format.GroupKeys()
	err := db.Scan(from, to, func(key, value []byte) bool {
		failure = s.loadGroup(key, value)
		return failure == nil
	})
	return s, cmp.Or(err, failure)
}

// load leaves the record as it is if the key is absent.
func (s *Store) load(key []byte, r format.Record) error {
	value, ok, err := s.db.Get(key)
	if !ok {
		return err
	}
	return format.Unmarshal(value, r)
}

func (s *Store) loadGroup(key, value []byte) error {
	id, err := format.ParseGroupKey(key)
	g := &group{id: id}
	if err = cmp.Or(err, format.Unmarshal(value, &g.record)); err != nil {
		return err
	}
	for _, record := range g.record.Layouts {
		l, err := s.newLayout(g, record)
		if err != nil {
			return fmt.Errorf("group %d: %w", id, err)
		}
		g.layouts = append(g.layouts, l)
	}
	s.groups = append(s.groups, g)
	return nil
}

func (s *Store) codeNamed(name string, k, r int) (*coding.Code, error) {
	key := codeKey{name, k, r}
	if s.codes[key] == nil {
		code, err := coding.New(name, k, r)
		if err != nil {
			return nil, err
		}
		s.codes[key] = code
	}
	return s.codes[key], nil
}

func (s *Store) setShape(shape format.Shape) error {
	code, err := s.codeNamed(shape.Code, shape.Data, shape.Parity)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.shape, s.code = shape, code
	s.allocator = allocator{}
	s.version.Add(1)
	return nil
}

// Shape is what groups should be like, and its code at full width.
func (s *Store) Shape() (format.Shape, *coding.Code) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.shape, s.code
}

func (s *Store) search(id format.GroupID) (int, bool) {
	return slices.BinarySearchFunc(s.groups, id, func(g *group, id format.GroupID) int { return cmp.Compare(g.id, id) })
}

// group finds a group, or gives nil.
func (s *Store) group(id format.GroupID) *group {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if i, ok := s.search(id); ok {
		return s.groups[i]
	}
	return nil
}

// layout finds a layout, or gives nil.
func (s *Store) layout(id format.LayoutID) *layout {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if i, ok := s.search(id.Group); ok {
		for _, l := range s.groups[i].layouts {
			if l.id == id {
				return l
			}
		}
	}
	return nil
}

// layouts yields all layouts. The caller holds mu or the commit lock.
func (s *Store) layouts(yield func(*layout) bool) {
	for _, g := range s.groups {
		for _, l := range g.layouts {
			if !yield(l) {
				return
			}
		}
	}
}

// Quiesce returns once the reads that had begun have ended. It needs the commit lock.
func (s *Store) Quiesce() {
	for _, g := range s.groups {
		g.mu.Lock()
		g.mu.Unlock() //nolint:staticcheck // taking the lock is the point
	}
}
