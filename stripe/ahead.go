package stripe

import (
	"slices"
	"sync"
	"time"

	"ecfs/internal/disk"
	"ecfs/internal/format"
)

const (
	// window is the elements of one column that are read at a time: enough for a disk that seeks.
	window format.Elements = 256
	// aheadElements bounds the data in all windows: 48 MiB.
	aheadElements format.Elements = 12288
	// windowAge is how long a window waits for its stream to come back.
	windowAge = time.Second
)

// readAhead serves streams from windows, which are read whole and past the
// members' page cache, since the kernel caches the files' own pages anyway.
// The kernel's read-ahead asks for the next window while one is being used.
type readAhead struct {
	mu      sync.Mutex
	windows []*loadedWindow
}

// loadedWindow is a range of one region, verified. Every change to a region
// makes a new object of it, so a window is never found once it is out of date.
type loadedWindow struct {
	region     *region
	start, end format.Elements // in the group
	load       sync.Once
	reading    *reading
	elements   [][]byte // nil where not live, or beyond repair

	// Guarded by readAhead.mu.
	users  int
	unread format.Elements
	used   time.Time
}

// stream is readInto for a caller who will want what follows. It holds the group's lock.
func (a *readAhead) stream(l *layout, dst []byte, start, end format.Elements) error {
	size := window * format.Elements(l.k)
	for start < end {
		r, err := l.region(int64(start / l.regionData()))
		if err != nil {
			return err
		}
		first := start - start%l.regionData()%size
		limit := min(first+size, format.Elements(r.number+1)*l.regionData())
		stop := min(end, limit)
		if !a.serve(l, &loadedWindow{region: r, start: first, end: limit}, dst, start, stop) {
			if err := l.readInto(dst, start, stop, disk.Direct); err != nil {
				return err
			}
		}
		dst, start = dst[(stop-start).Bytes():], stop
	}
	return nil
}

// serve reports false if there is no room for the window, or it lacks an element.
func (a *readAhead) serve(l *layout, wanted *loadedWindow, dst []byte, start, end format.Elements) bool {
	now := l.store.set.Clock.Now()
	w := a.enter(l, wanted, end-start, now)
	if w == nil {
		return false
	}
	defer a.leave(w, end-start, now)
	w.load.Do(func() { w.fill(l) })
	for i, element := range w.elements[start-w.start : end-w.start] {
		if element == nil {
			return false
		}
		copy(dst[i*format.ElementSize:], element)
	}
	return true
}

func (a *readAhead) enter(l *layout, wanted *loadedWindow, count format.Elements, now time.Time) *loadedWindow {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.drop(now)
	held := wanted.end - wanted.start
	for _, w := range a.windows {
		if held += w.end - w.start; w.region == wanted.region && w.start == wanted.start {
			w.users++
			return w
		}
	}
	// A file in small pieces is not in the order in which it is read.
	if held > aheadElements && len(a.windows) > 0 || count < l.symbol {
		return nil
	}
	wanted.users, wanted.unread = 1, wanted.region.Live.Count(wanted.start%l.regionData(), (wanted.end-1)%l.regionData()+1)
	a.windows = append(a.windows, wanted)
	return wanted
}

func (a *readAhead) leave(w *loadedWindow, count format.Elements, now time.Time) {
	a.mu.Lock()
	defer a.mu.Unlock()
	w.users, w.unread, w.used = w.users-1, w.unread-count, now
	a.drop(now)
}

// drop lets go of the windows that were used up or abandoned.
func (a *readAhead) drop(now time.Time) {
	a.windows = slices.DeleteFunc(a.windows, func(w *loadedWindow) bool {
		done := w.users == 0 && (w.unread <= 0 || now.Sub(w.used) > windowAge)
		if done {
			w.reading.release()
		}
		return done
	})
}

func (w *loadedWindow) fill(l *layout) {
	var places []place
	for e := w.start; e < w.end; e++ {
		if w.region.Live.Has(e % l.regionData()) {
			places = append(places, l.placeOf(e))
		}
	}
	w.reading, w.elements = l.newReading(disk.Direct), make([][]byte, w.end-w.start)
	for i, element := range w.reading.fetch(places) {
		w.elements[l.logicalOf(places[i])-w.start] = element
	}
}

// Rest frees what was read ahead for streams that have stopped.
func (s *Store) Rest() {
	s.ahead.mu.Lock()
	defer s.ahead.mu.Unlock()
	s.ahead.drop(s.set.Clock.Now())
}
