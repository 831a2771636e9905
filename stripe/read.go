package stripe

import (
	"fmt"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
)

// Read fills dst with a span's verified bytes. Stream is the elements around it
// that the caller will read too, if any. The error is format.ErrLost if they are beyond repair.
func (s *Store) Read(span format.Span, dst []byte, stream format.Span) error {
	for {
		version := s.set.Version()
		err := s.read(span, dst, stream)
		switch {
		case err == nil:
			return nil
		case s.Health().Suspended:
			return members.ErrSuspended
		case s.set.Version() == version:
			return err
		}
	}
}

func errNoSuchSpan(span format.Span) error {
	return fmt.Errorf("%w: elements %d to %d of group %d are not stored", format.ErrLost, span.Start, span.End(), span.Group)
}

// parts calls do for each part of a span that lies in one layout.
func (g *group) parts(span format.Span, do func(l *layout, start, end format.Elements) error) error {
	if g == nil || len(g.layouts) == 0 || span.Start < 0 || span.Count < 0 || span.Count > g.record.Capacity-span.Start {
		return errNoSuchSpan(span)
	}
	for start := span.Start; start < span.End(); {
		l, end := g.layoutOf(start)
		end = min(end, span.End())
		if err := do(l, start, end); err != nil {
			return err
		}
		start = end
	}
	return nil
}

// regionParts calls do for each part of a range that lies in one region, with offsets in that region.
func (g geometry) regionParts(start, end format.Elements, do func(number int64, from, to format.Elements) error) error {
	for start < end {
		from := start % g.regionData()
		to := min(g.regionData(), from+end-start)
		if err := do(int64(start/g.regionData()), from, to); err != nil {
			return err
		}
		start += to - from
	}
	return nil
}

func (s *Store) read(span format.Span, dst []byte, stream format.Span) error {
	g := s.group(span.Group)
	if g == nil {
		return errNoSuchSpan(span)
	}
	g.mu.RLock()
	defer g.mu.RUnlock()
	return g.parts(span, func(l *layout, start, end format.Elements) error {
		err := l.regionParts(start, end, func(number int64, from, to format.Elements) error {
			r, err := l.region(number)
			if err == nil && (r.Live.Count(from, to) != to-from || r.Lost.Count(from, to) > 0) {
				return errNoSuchSpan(span)
			}
			return err
		})
		if err != nil {
			return err
		}
		if stream.Group == span.Group && stream.Start <= start && end <= stream.End() {
			return s.ahead.stream(l, dst[(start-span.Start).Bytes():], start, end, stream)
		}
		return l.readInto(dst[(start-span.Start).Bytes():], start, end, disk.Cached)
	})
}

func (l *layout) readInto(dst []byte, start, end format.Elements, how disk.Access) error {
	places := make([]place, end-start)
	for i := range places {
		places[i] = l.placeOf(start + format.Elements(i))
	}
	r := l.newReading(how)
	defer r.release()
	for i, element := range r.fetch(places) {
		switch {
		case r.err != nil:
			return r.err
		case element == nil:
			return format.ErrLost
		}
		copy(dst[i*format.ElementSize:], element)
	}
	return nil
}
