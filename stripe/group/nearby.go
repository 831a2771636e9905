package group

import (
	"slices"
	"time"

	"ecfs/internal/base/format"
	"ecfs/stripe/column"
	"ecfs/stripe/geometry"
)

// Where reads take turns, each costs a disk a seek, and should bring far more than it was
// asked for. That is left in the members' page cache, which takes none of this process's
// memory and shrinks when the machine needs it. It is verified when it is read.

const (
	// streamPause is how long a stream counts as running after its last read.
	streamPause = time.Second
	mostStreams = 256
	// turnElements is what a column gives one of several streams at a time: 20 ms of reading for 7 of seeking.
	turnElements = 4 * Window
	// sharedElements bounds the turns of all streams together, unless that makes them smaller than a window: 192 MiB.
	sharedElements format.Elements = 49152

	// A region is fetched whole once it has had a read at random for every pickElements: 512 KiB. A
	// spinning disk has by then spent twice as long on seeks as that takes, and a fast one about as long.
	pickElements = 128

	// Some dozens of the patches that had a small file read are remembered, each for patchAge.
	// With more, reads at random would pass for browsing.
	patchBytes, patchCacheBytes = 64, 12 << 10
	patchAge                    = 10 * time.Second
)

// trail is how far one stream has come.
type trail struct {
	group format.GroupID
	// at is the end of its furthest read, fetched that of its last turn, and end that of its extent.
	at, fetched, end format.Elements
	reads            int
	used             time.Time
}

func (t *trail) running(now time.Time) bool {
	return t.reads > 1 && t.at < t.end && now.Sub(t.used) <= streamPause
}

// pace is how to serve one read of a stream.
type pace struct {
	// alone says that no other stream is running, and steady that this is not just one large read at random.
	alone, steady bool
	// from and to are what the members should fetch now.
	from, to format.Elements
}

// follow finds the stream that a read goes on with, or starts one.
func (a *readAhead) follow(l *Layout, start, end format.Elements, stream format.Span) pace {
	now, window := l.store.Set.Clock.Now(), Window*format.Elements(l.K)
	a.mu.Lock()
	defer a.mu.Unlock()
	var own *trail
	running := format.Elements(1)
	a.streams = slices.DeleteFunc(a.streams, func(t *trail) bool { return now.Sub(t.used) > windowAge })
	for _, t := range a.streams {
		// The kernel's reads arrive somewhat out of order.
		if own == nil && t.group == stream.Group && stream.Start < t.at && t.at <= stream.End() && max(start-t.at, t.at-start) <= 4*Window {
			own = t
		} else if t.running(now) {
			running++
		}
	}
	if own == nil {
		if len(a.streams) == mostStreams {
			a.streams = slices.Delete(a.streams, 0, 1)
		}
		own = &trail{group: stream.Group}
		a.streams = append(a.streams, own)
	}
	own.at, own.end, own.reads, own.used = max(own.at, end), stream.End(), own.reads+1, now
	p := pace{alone: running == 1 && own.fetched <= start, steady: own.reads > 1}
	turn := min(max(sharedElements/running, window), turnElements*format.Elements(l.K))
	if running > 1 && p.steady && end+turn/4 > own.fetched {
		p.from = max(start, own.fetched)
		p.to = min(p.from+turn, stream.End())
		own.fetched = p.to
	}
	return p
}

// prefetch has the members fetch what it takes to read some elements. The caller holds the group's lock.
func (l *Layout) prefetch(start, end format.Elements) {
	hints := l.hints(start, end)
	l.store.Set.Parallel(len(hints), func(i int) { hints[i]() })
}

// hints is prefetch as one call for each member. Those need no lock.
func (l *Layout) hints(start, end format.Elements) (calls []func()) {
	if start >= end {
		return nil
	}
	r, err := l.Region(int64(start / l.RegionData()))
	if err != nil || len(r.Columns) == 0 {
		return nil // the read that needs it will say so
	}
	first := start / l.StripeData() * l.StripeColumn()
	count := format.Elements(l.Stripes(end))*l.StripeColumn() - first
	// Parity stands in for the data columns that cannot be read, or lag.
	unusable := l.Unusable(r)
	for c := range geometry.Each(l.AllColumns() &^ unusable &^ l.lagging(unusable)) {
		shelf, spans := l.Shelf(c), []column.Span{{Column: l.Column(c), Start: first, Count: count}}
		calls = append(calls, func() { shelf.Prefetch(spans) })
	}
	return calls[:min(l.K, len(calls))]
}

// patchID names a window's worth of a group.
type patchID struct {
	group format.GroupID
	start format.Elements
}

// patch is what is remembered of one.
type patch struct {
	first   format.Elements // of the first file that was read there
	since   time.Time
	fetched bool
}

// Browse says that a small file is about to be read, which starts with this span. Files that
// were written together lie together, and are often read together, if in another order. So the
// second in one patch has all of that fetched. A single file costs only its own reads.
func (s *Store) Browse(span format.Span) {
	g := s.Group(span.Group)
	if g == nil {
		return
	}
	g.mu.RLock()
	defer g.mu.RUnlock()
	if len(g.Layouts) == 0 {
		return
	}
	l, end := g.LayoutOf(span.Start)
	size, now := Window*format.Elements(l.K), s.Set.Clock.Now()
	id := patchID{g.ID, span.Start - span.Start%size}
	switch p, known := s.patches.Get(id); {
	case !known || now.Sub(p.since) > patchAge:
		s.patches.Put(id, patch{first: span.Start, since: now}, patchBytes)
	case !p.fetched && p.first != span.Start:
		s.patches.Put(id, patch{since: now, fetched: true}, patchBytes)
		l.prefetch(id.start, min(id.start+size, end, format.Elements(l.Record.Reach)*l.StripeData()))
	}
}

// popular counts a read at random, and reports whether its region has had so many that
// the members were asked to fetch all of it. The caller holds the group's lock.
func (l *Layout) popular(e format.Elements) bool {
	r, err := l.Region(int64(e / l.RegionData()))
	if err != nil {
		return false // the read will say so
	}
	picks, enough := r.picks.Add(1), max(2, int64(l.RegionData()/pickElements))
	if picks == enough {
		start := e - e%l.RegionData()
		for _, hint := range l.hints(start, min(start+l.RegionData(), format.Elements(l.Record.Reach)*l.StripeData())) {
			l.store.Set.Background(hint) // this read needs only one of the members
		}
	}
	return picks >= enough
}
