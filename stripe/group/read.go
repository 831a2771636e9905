package group

import (
	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/stripe/geometry"
)

// Read fills dst with a span's verified bytes. Stream is the elements around it
// that the caller will read too, if any. The error is format.ErrLost if they are beyond repair.
func (s *Store) Read(span format.Span, dst []byte, stream format.Span) error {
	return s.readSteadily(span, dst, stream, disk.Cached)
}

// Pick is Read for a caller who keeps what it gets, and will not read on. It spares
// the members' cache, unless many such reads fall close together.
func (s *Store) Pick(span format.Span, dst []byte) error {
	return s.readSteadily(span, dst, format.Span{}, disk.Once)
}

// readSteadily tries again whenever the members have changed meanwhile.
func (s *Store) readSteadily(span format.Span, dst []byte, stream format.Span, how disk.Access) error {
	for {
		view := s.Set.View()
		err := s.read(span, dst, stream, how)
		switch {
		case err == nil:
			return nil
		case s.Verdict().Suspended:
			return members.ErrSuspended
		case s.Set.View() == view:
			return err
		}
	}
}

func (s *Store) read(span format.Span, dst []byte, stream format.Span, how disk.Access) error {
	g := s.Group(span.Group)
	if g == nil {
		return errNoSuchSpan(span)
	}
	g.mu.RLock()
	defer g.mu.RUnlock()
	return g.Parts(span, func(l *Layout, start, end format.Elements) error {
		err := l.RegionParts(start, end, func(number int64, from, to format.Elements) error {
			r, err := l.Region(number)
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
		if how == disk.Once && l.popular(start) {
			how = disk.Cached
		}
		return l.readInto(dst[(start-span.Start).Bytes():], start, end, how)
	})
}

func (l *Layout) readInto(dst []byte, start, end format.Elements, how disk.Access) error {
	places := make([]geometry.Place, end-start)
	for i := range places {
		places[i] = l.PlaceOf(start + format.Elements(i))
	}
	r := l.NewReading(how)
	defer r.Release()
	for i, element := range r.fetchPromptly(places) {
		switch {
		case r.Err != nil:
			return r.Err
		case element == nil:
			return format.ErrLost
		}
		copy(dst[i*format.ElementSize:], element)
	}
	return nil
}

// InUse is whether a file may still use the first element of a span.
func (s *Store) InUse(span format.Span) bool {
	g := s.Group(span.Group)
	if g == nil {
		return false
	}
	g.mu.RLock()
	defer g.mu.RUnlock()
	if len(g.Layouts) == 0 {
		return false
	}
	l, _ := g.LayoutOf(span.Start)
	r, err := l.Region(int64(span.Start / l.RegionData()))
	return err != nil || r.Live.Has(span.Start%l.RegionData())
}
