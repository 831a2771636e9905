// Package group keeps a pool's groups and their regions, and reads from them.
//
// It never returns bytes that it has not verified. An element must match its
// sum, and the page of sums must match the digest in the metadata; whatever
// does not is an erasure, and is decoded from other columns.
//
// A Store only reads. Its Editor, which belongs to the holder of the commit lock,
// starts an Edit for each commit. An Edit changes copies, which readers see once
// it is published. Its blocks are then pending: readers find them in memory, the
// journal makes them durable, and a checkpoint applies them to the columns.
package group

import (
	"cmp"
	"fmt"
	"slices"
	"sync"

	"ecfs/coding"
	"ecfs/internal/base/format"
	"ecfs/internal/base/mem"
	"ecfs/internal/base/members"
	"ecfs/internal/base/meta"
	"ecfs/stripe/column"
)

// Config is what a Store works with. The set must have its roster.
type Config struct {
	Set *members.Set
	DB  meta.Reader
	// Shelf gives the columns on a member. If nil, they are column.Local.
	Shelf func(*members.Member) column.Shelf
	// Damage gets a value, if it has room, when a read has met damage. It may be nil.
	Damage chan<- struct{}
}

// Store is the groups of one pool. It is safe for concurrent use.
type Store struct {
	Config

	// mu guards these fields, and with a group's lock its record and layouts.
	// Only the Editor changes them, which therefore reads them freely.
	mu     sync.RWMutex
	groups []*Group // by id
	shape  format.Shape
	code   *coding.Code

	health   health
	regions  *mem.Cache[regionKey, *Region]
	ahead    readAhead
	patches  *mem.Cache[patchID, patch]
	codes    sync.Map // *coding.Code, by codeKey
	suspects suspects
}

// Editor is a Store for the holder of the commit lock.
type Editor struct {
	*Store
	nextGroup format.GroupID
	unapplied []*Layout // with pending blocks or freed stripes
	dropped   []*Layout // whose files go at the next checkpoint
}

// Group is a range of logical elements. Readers hold its lock while they read,
// so that all they see is of one commit. Only an Edit changes its fields.
type Group struct {
	ID      format.GroupID
	Record  format.Group
	Layouts []*Layout

	mu sync.RWMutex
}

// LayoutOf finds the layout that holds an element, and where its part of the group ends.
func (g *Group) LayoutOf(e format.Elements) (*Layout, format.Elements) {
	if len(g.Layouts) > 1 && e < g.Record.Cursor {
		return g.Layouts[1], g.Record.Cursor
	}
	return g.Layouts[0], g.Record.Capacity
}

func errNoSuchSpan(span format.Span) error {
	return fmt.Errorf("%w: elements %d to %d of group %d are not stored", format.ErrLost, span.Start, span.End(), span.Group)
}

// Parts calls do for each part of a span that lies in one layout. The group may be nil.
func (g *Group) Parts(span format.Span, do func(l *Layout, start, end format.Elements) error) error {
	if g == nil || len(g.Layouts) == 0 || span.Start < 0 || span.Count < 0 || span.Count > g.Record.Capacity-span.Start {
		return errNoSuchSpan(span)
	}
	for start := span.Start; start < span.End(); {
		l, end := g.LayoutOf(start)
		end = min(end, span.End())
		if err := do(l, start, end); err != nil {
			return err
		}
		start = end
	}
	return nil
}

// Open loads the groups from the metadata.
func Open(c Config) (*Editor, error) {
	if c.Shelf == nil {
		c.Shelf = func(m *members.Member) column.Shelf { return column.Local{Holder: m} }
	}
	s := &Store{Config: c, regions: mem.NewCache[regionKey, *Region](regionCacheBytes), patches: mem.NewCache[patchID, patch](patchCacheBytes)}
	var shape format.Shape
	var next format.Counter
	if err := cmp.Or(s.load(format.ShapeKey(), &shape), s.load(format.NextGroupKey(), &next)); err != nil {
		return nil, err
	}
	if err := s.setShape(shape); err != nil {
		return nil, err
	}
	var failure error
	from, to := format.GroupKeys()
	err := c.DB.Scan(from, to, func(key, value []byte) bool {
		failure = s.loadGroup(key, value)
		return failure == nil
	})
	return &Editor{Store: s, nextGroup: max(1, format.GroupID(next))}, cmp.Or(err, failure)
}

// load leaves the record as it is if the key is absent.
func (s *Store) load(key []byte, r format.Record) error {
	value, ok, err := s.DB.Get(key)
	if !ok {
		return err
	}
	return format.Unmarshal(value, r)
}

func (s *Store) loadGroup(key, value []byte) error {
	id, err := format.ParseGroupKey(key)
	g := &Group{ID: id}
	if err := cmp.Or(err, format.Unmarshal(value, &g.Record)); err != nil {
		return err
	}
	for _, record := range g.Record.Layouts {
		l, err := s.newLayout(g, record)
		if err != nil {
			return fmt.Errorf("group %d: %w", id, err)
		}
		g.Layouts = append(g.Layouts, l)
	}
	s.groups = append(s.groups, g)
	return nil
}

type codeKey struct {
	name   string
	k, r   int
	narrow int // the data columns that it was narrowed to, or 0
}

// CodeNamed is coding.New, remembered.
func (s *Store) CodeNamed(name string, k, r int) (*coding.Code, error) {
	key := codeKey{name: name, k: k, r: r}
	if known, ok := s.codes.Load(key); ok {
		return known.(*coding.Code), nil
	}
	code, err := coding.New(name, k, r)
	if err == nil {
		s.codes.Store(key, code)
	}
	return code, err
}

// Narrowed is code.WithData, remembered.
func (s *Store) Narrowed(code *coding.Code, k int) *coding.Code {
	if k == code.Data() {
		return code
	}
	key := codeKey{code.Name(), code.Data(), code.Parity(), k}
	known, ok := s.codes.Load(key)
	if !ok {
		known, _ = s.codes.LoadOrStore(key, code.WithData(k))
	}
	return known.(*coding.Code)
}

func (s *Store) setShape(shape format.Shape) error {
	code, err := s.CodeNamed(shape.Code, shape.Data, shape.Parity)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.shape, s.code = shape, code
	s.health.version.Add(1)
	return nil
}

// Shape is what groups should be like, and its code at full width.
func (s *Store) Shape() (format.Shape, *coding.Code) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.shape, s.code
}

func (s *Store) search(id format.GroupID) (int, bool) {
	return slices.BinarySearchFunc(s.groups, id, func(g *Group, id format.GroupID) int { return cmp.Compare(g.ID, id) })
}

// Group finds a group, or gives nil.
func (s *Store) Group(id format.GroupID) *Group {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if i, ok := s.search(id); ok {
		return s.groups[i]
	}
	return nil
}

// Layout finds a layout, or gives nil.
func (s *Store) Layout(id format.LayoutID) *Layout {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if i, ok := s.search(id.Group); ok {
		for _, l := range s.groups[i].Layouts {
			if l.ID == id {
				return l
			}
		}
	}
	return nil
}

// Examine runs a function on a layout, if that exists, while no commit changes its group.
func (s *Store) Examine(id format.LayoutID, use func(*Layout)) {
	l := s.Layout(id)
	if l == nil {
		return
	}
	l.Group.mu.RLock()
	defer l.Group.mu.RUnlock()
	if slices.Contains(l.Group.Layouts, l) {
		use(l)
	}
}

// Visit calls visit for every layout, with the pool's code, while no commit changes any. It must not call the Store.
func (s *Store) Visit(visit func(l *Layout, code *coding.Code)) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for l := range s.layouts {
		visit(l, s.code)
	}
}

func (s *Store) layouts(yield func(*Layout) bool) {
	for _, g := range s.groups {
		for _, l := range g.Layouts {
			if !yield(l) {
				return
			}
		}
	}
}

// Layouts yields all layouts.
func (e *Editor) Layouts(yield func(*Layout) bool) { e.layouts(yield) }

// GroupsFrom lists the groups from an id on. The slice is shared.
func (e *Editor) GroupsFrom(id format.GroupID) []*Group {
	first, _ := e.search(id)
	return e.groups[first:]
}

// Quiesce returns once the reads that had begun have ended.
func (e *Editor) Quiesce() {
	for _, g := range e.groups {
		g.mu.Lock()
		g.mu.Unlock() //nolint:staticcheck // taking the lock is the point
	}
}
