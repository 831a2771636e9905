package group

import (
	"slices"
	"sync"
	"time"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/stripe/geometry"
)

const (
	// Window is the elements of one column that are read at a time: enough for a disk that seeks.
	Window format.Elements = 256
	// aheadElements bounds the data in all windows: 48 MiB.
	aheadElements format.Elements = 12288
	// windowAge is how long a window waits for its stream to come back.
	windowAge = time.Second
)

// readAhead serves streams from windows, which are read whole and past the
// members' page cache, since the kernel caches the files' own pages anyway.
// While a stream uses one window, the next is loaded behind it.
type readAhead struct {
	mu      sync.Mutex
	windows []*loadedWindow
}

// windowID is a range of one region. Every change to a region makes a new
// object of it, so a window is never found once it is out of date.
type windowID struct {
	region     *Region
	start, end format.Elements // in the group
}

// loadedWindow is a window's elements, verified.
type loadedWindow struct {
	windowID
	load     sync.Once
	reading  *Reading
	elements [][]byte // nil where not live, or beyond repair

	// Guarded by readAhead.mu.
	users, visits int
	unread        format.Elements
	used          time.Time
}

// windowAt is the window of an element. It ends with the stream, beyond which other files lie.
func (l *Layout) windowAt(e format.Elements, stream format.Span) (windowID, error) {
	r, err := l.Region(int64(e / l.RegionData()))
	size, inRegion := Window*format.Elements(l.K), e%l.RegionData()
	first := e - inRegion%size
	return windowID{r, max(first, stream.Start), min(first+size, e-inRegion+l.RegionData(), stream.End())}, err
}

// stream is readInto for a part of a stream. The caller holds the group's lock.
func (a *readAhead) stream(l *Layout, dst []byte, start, end format.Elements, stream format.Span) error {
	for start < end {
		id, err := l.windowAt(start, stream)
		if err != nil {
			return err
		}
		stop := min(end, id.end)
		if !a.serve(l, id, dst, start, stop, stream) {
			if err := l.readInto(dst, start, stop, disk.Direct); err != nil {
				return err
			}
		}
		dst, start = dst[(stop-start).Bytes():], stop
	}
	return nil
}

// serve reports false if there is no room or no need for the window, or it lacks an element.
func (a *readAhead) serve(l *Layout, id windowID, dst []byte, start, end format.Elements, stream format.Span) bool {
	room := aheadElements
	if end-start == id.end-id.start {
		room = 0
	}
	w, visit := a.enter(l, id, room)
	if w == nil {
		return false
	}
	defer a.leave(l, w, end-start)
	// One visit may be a large read at random.
	if visit == 2 && id.end < stream.End() {
		l.store.Set.Background(func() { a.preload(l, id.end, stream) })
	}
	w.load.Do(func() { w.fill(l) })
	for i, element := range w.elements[start-w.start : end-w.start] {
		if element == nil {
			return false
		}
		copy(dst[i*format.ElementSize:], element)
	}
	return true
}

// preload takes at most half of the room: where streams are many, they keep the members busy by themselves.
func (a *readAhead) preload(l *Layout, e format.Elements, stream format.Span) {
	g := l.Group
	g.mu.RLock()
	defer g.mu.RUnlock()
	if !slices.Contains(g.Layouts, l) {
		return
	}
	id, err := l.windowAt(e, stream)
	if err != nil {
		return // the read that needs it will say so
	}
	w, _ := a.enter(l, id, aheadElements/2)
	if w != nil {
		defer a.leave(l, w, 0)
		w.load.Do(func() { w.fill(l) })
	}
}

// enter finds a window, or makes it if all then fit in room. It counts the visits to it, from 1.
func (a *readAhead) enter(l *Layout, id windowID, room format.Elements) (w *loadedWindow, visit int) {
	now := l.store.Set.Clock.Now()
	a.mu.Lock()
	defer a.mu.Unlock()
	a.drop(now)
	held := id.end - id.start
	for _, other := range a.windows {
		held += other.end - other.start
		if other.windowID == id {
			w = other
		}
	}
	if w == nil {
		// The window of a very wide layout is too large for any room, but one is allowed.
		if held > room && (len(a.windows) > 0 || room < aheadElements) {
			return nil, 0
		}
		w = &loadedWindow{windowID: id, unread: id.region.Live.Count(id.start%l.RegionData(), (id.end-1)%l.RegionData()+1)}
		a.windows = append(a.windows, w)
	}
	w.users, w.visits = w.users+1, w.visits+1
	return w, w.visits
}

func (a *readAhead) leave(l *Layout, w *loadedWindow, read format.Elements) {
	now := l.store.Set.Clock.Now()
	a.mu.Lock()
	defer a.mu.Unlock()
	w.users, w.unread, w.used = w.users-1, w.unread-read, now
	a.drop(now)
}

// drop lets go of the windows that were used up or abandoned.
func (a *readAhead) drop(now time.Time) {
	a.windows = slices.DeleteFunc(a.windows, func(w *loadedWindow) bool {
		done := w.users == 0 && (w.unread <= 0 || now.Sub(w.used) > windowAge)
		if done {
			w.reading.Release()
		}
		return done
	})
}

func (w *loadedWindow) fill(l *Layout) {
	places := make([]geometry.Place, 0, w.end-w.start)
	for e := w.start; e < w.end; e++ {
		if w.region.Live.Has(e % l.RegionData()) {
			places = append(places, l.PlaceOf(e))
		}
	}
	w.reading, w.elements = l.NewReading(disk.Direct), make([][]byte, w.end-w.start)
	for i, element := range w.reading.Fetch(places) {
		w.elements[l.LogicalOf(places[i])-w.start] = element
	}
}

// Rest frees what was read ahead for streams that have stopped.
func (s *Store) Rest() {
	s.ahead.mu.Lock()
	defer s.ahead.mu.Unlock()
	s.ahead.drop(s.Set.Clock.Now())
}
