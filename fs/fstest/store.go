package fstest

import (
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"unsafe"

	"ecfs/internal/base/format"
)

// ErrSuspended is what reads and commits give while Store.Suspended is set.
var ErrSuspended = errors.New("the pool is suspended")

const groupSize = 1 << 14

type element [format.ElementSize]byte

type address struct {
	group format.GroupID
	index format.Elements
}

func addresses(s format.Span) iter.Seq[address] {
	return func(yield func(address) bool) {
		for i := s.Start; i < s.End() && yield(address{s.Group, i}); {
			i++
		}
	}
}

// Store is an fs.Store.
type Store struct {
	Suspended atomic.Bool
	// Pressed says that there is no room for metadata.
	Pressed atomic.Bool
	// DuringRead, if set, is called in the middle of each read, with no lock held.
	DuringRead func()

	options Options

	mu       sync.Mutex
	random   *rand.Rand
	elements map[address]*element
	changing map[address]*element      // by the current commit; nil for one that it frees
	births   map[address]format.Commit // of those placed since the pool was opened
	lost     map[address]bool
	next     address
	reserved format.Elements
	appended format.Elements // by the current commit
	commit   format.Commit
	counts   Counts
}

// Counts is what the FS has asked for.
type Counts struct {
	Commits                      int
	Overwritten, Appended, Freed format.Elements
	OverwriteRuns                int
}

// Counts gives the totals since the pool was opened.
func (s *Store) Counts() Counts {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.counts
}

// Stored counts the elements that are in use.
func (s *Store) Stored() format.Elements {
	s.mu.Lock()
	defer s.mu.Unlock()
	return format.Elements(len(s.elements))
}

// SetLost makes a span unreadable, or readable again.
func (s *Store) SetLost(span format.Span, lost bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for a := range addresses(span) {
		s.lost[a] = lost
	}
}

// Pick implements fs.Store.
func (s *Store) Pick(span format.Span, dst []byte) error { return s.Read(span, dst, format.Span{}) }

// Read implements fs.Store.
func (s *Store) Read(span format.Span, dst []byte, _ format.Span) error {
	if s.Suspended.Load() {
		return ErrSuspended
	}
	if s.DuringRead != nil {
		s.DuringRead()
	}
	if int64(len(dst)) != span.Count.Bytes() {
		panic("a read's buffer does not fit its span")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for a := range addresses(span) {
		if a.group == format.NoGroup || s.options.LateReads && s.elements[a] == nil {
			return fmt.Errorf("%v is not stored: %w", a, format.ErrLost)
		}
		if !s.options.LateReads {
			s.requireStable(a)
		}
		if s.lost[a] {
			return fmt.Errorf("%v: %w", a, format.ErrLost)
		}
		dst = dst[copy(dst, s.elements[a][:]):]
	}
	return nil
}

func (s *Store) requireStable(a address) {
	if _, changing := s.changing[a]; changing || s.elements[a] == nil {
		panic(fmt.Sprintf("%v is free, or is being changed", a))
	}
}

func (s *Store) free() format.Elements {
	return s.options.Capacity - format.Elements(len(s.elements)) - s.appended - s.reserved
}

// Reserve implements fs.Store.
func (s *Store) Reserve(n format.Elements) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if n > s.free() {
		return false
	}
	s.reserved += n
	return true
}

// Hold implements fs.Store.
func (s *Store) Hold(n format.Elements) { s.Unreserve(-n) }

// Unreserve implements fs.Store.
func (s *Store) Unreserve(n format.Elements) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unreserve(n)
}

func (s *Store) unreserve(n format.Elements) {
	s.reserved -= n
	if s.reserved < 0 {
		panic("more room was used than was reserved")
	}
}

// Tight implements fs.Store.
func (s *Store) Tight(format.Elements) bool { return false }

// HasRoomForMetadata implements fs.Store.
func (s *Store) HasRoomForMetadata() bool { return !s.Pressed.Load() }

// Space implements fs.Store.
func (s *Store) Space() (total, free format.Elements) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.options.Capacity, s.free()
}

// Limits implements fs.Store.
func (s *Store) Limits() (elements, overwrites format.Elements, metadata int64) {
	return s.options.MostPages, s.options.MostOverwrites, s.options.MostMetadata
}

// apply makes the current commit's elements readable. It copies the pages only
// now, so that one which changed too early shows.
func (s *Store) apply() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for a, e := range s.changing {
		delete(s.lost, a)
		if e == nil {
			delete(s.elements, a)
		} else {
			s.elements[a] = new(*e)
		}
	}
	s.changing, s.appended = map[address]*element{}, 0
	s.commit++
	s.counts.Commits++
}

type placer struct{ *Store }

func (p placer) Commit() format.Commit { return p.commit + 1 }

func (p placer) stage(a address, page []byte) {
	if len(page) != format.ElementSize || uintptr(unsafe.Pointer(&page[0]))%format.ElementSize != 0 {
		panic("a page is not one aligned element")
	}
	p.changing[a] = (*element)(page)
}

// requireBirth demands that an extent has a birth, and claims to be no younger than any of its elements.
func (p placer) requireBirth(e format.Extent) {
	for a := range addresses(e.Span) {
		if birth, known := p.births[a]; e.Birth == 0 || known && e.Birth > birth {
			panic(fmt.Sprintf("%v was placed by commit %d, and its extent says %d", a, birth, e.Birth))
		}
	}
}

func (p placer) chance(oneIn int) bool { return p.options.Scatter && p.random.IntN(oneIn) == 0 }

func (p placer) Overwrite(old []format.Extent, pages [][][]byte) ([]bool, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	declined := make([]bool, len(old))
	for i, e := range old {
		p.requireBirth(e)
		span := e.Span
		if int(span.Count) != len(pages[i]) {
			panic("an overwrite's pages do not fit its span")
		}
		declined[i] = p.chance(3) && span.Count <= p.free()
		if declined[i] {
			p.reserved += span.Count
			continue
		}
		for a := range addresses(span) {
			p.requireStable(a)
			p.stage(a, pages[i][a.index-span.Start])
		}
		p.counts.Overwritten += span.Count
		p.counts.OverwriteRuns++
	}
	return declined, nil
}

func (p placer) Append(pages [][]byte, _ ...format.Arrival) (spans []format.Span, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	count := format.Elements(len(pages))
	p.unreserve(count)
	p.appended += count
	p.counts.Appended += count
	for _, page := range pages {
		jump := p.next.index == groupSize || p.chance(4)
		if jump {
			p.next = address{group: p.next.group + 1}
		}
		if jump || len(spans) == 0 {
			spans = append(spans, format.Span{Group: p.next.group, Start: p.next.index})
		}
		p.stage(p.next, page)
		p.births[p.next] = p.Commit()
		spans[len(spans)-1].Count++
		p.next.index++
	}
	return spans, nil
}

func (p placer) Free(old format.Extent) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.requireBirth(old)
	span := old.Span
	for a := range addresses(span) {
		p.requireStable(a)
		p.changing[a] = nil
	}
	p.counts.Freed += span.Count
	return nil
}

// Borrow implements fs.Store.
func (*Store) Borrow(_, _ format.Span) ([][]byte, func()) { return nil, nil }

// Browse implements fs.Store.
func (*Store) Browse(format.Span) {}

// FillUnit implements fs.Store.
func (*Store) FillUnit() format.Elements { return 0 }
