package group

import (
	"cmp"
	"slices"
	"sync"

	"ecfs/internal/base/format"
)

const (
	// maxSuspects bounds the queue of regions to mend. A scrub finds what is dropped.
	maxSuspects = 1024
	// maxWoundSpans bounds a wound's record. Beyond it, one span covers them all.
	maxWoundSpans = 64
)

// suspects is the regions in which reads have met damage.
type suspects struct {
	mu    sync.Mutex
	queue []format.RegionID
}

// Suspect has a region mended.
func (s *Store) Suspect(id format.RegionID) {
	s.suspects.mu.Lock()
	defer s.suspects.mu.Unlock()
	if len(s.suspects.queue) < maxSuspects && !slices.Contains(s.suspects.queue, id) {
		s.suspects.queue = append(s.suspects.queue, id)
	}
	select {
	case s.Damage <- struct{}{}:
	default:
	}
}

// NextSuspect names a region that stays in the queue until it is acquitted.
func (s *Store) NextSuspect() (id format.RegionID, ok bool) {
	s.suspects.mu.Lock()
	defer s.suspects.mu.Unlock()
	if len(s.suspects.queue) == 0 {
		return id, false
	}
	return s.suspects.queue[0], true
}

// Acquit takes a region out of the queue.
func (s *Store) Acquit(id format.RegionID) {
	s.suspects.mu.Lock()
	defer s.suspects.mu.Unlock()
	s.suspects.queue = slices.DeleteFunc(s.suspects.queue, func(other format.RegionID) bool { return other == id })
}

// Wounds calls visit for the regions that were found to be beyond repair, from
// the given one on, until it returns false.
func (s *Store) Wounds(from format.RegionID, visit func(format.RegionID, format.Wound) bool) error {
	var malformed error
	err := s.DB.Scan(from.WoundKey(), format.WoundKeysEnd(), func(key, value []byte) bool {
		var wound format.Wound
		id, err := format.ParseRegionKey(key)
		malformed = cmp.Or(err, format.Unmarshal(value, &wound))
		return malformed == nil && visit(id, wound)
	})
	return cmp.Or(err, malformed)
}

// Wound records, in the very commit that met it, that a region is beyond repair.
// lost is the elements of it that files use. It reports whether that is news.
func (e *Edit) Wound(id format.RegionID, lost []format.Span) (bool, error) {
	wound := format.Wound{Lost: slices.Clone(lost), Named: len(lost) == 0}
	slices.SortFunc(wound.Lost, func(a, b format.Span) int { return cmp.Compare(a.Start, b.Start) })
	for _, span := range lost {
		wound.Count += span.Count
	}
	if len(lost) > maxWoundSpans {
		wound.Lost[0].Count = wound.Lost[len(lost)-1].End() - wound.Lost[0].Start
		wound.Lost = wound.Lost[:1]
	}
	was := format.Wound{Count: -1}
	if err := e.editor.load(id.WoundKey(), &was); err != nil || was.Count == wound.Count && slices.Equal(was.Lost, wound.Lost) {
		return false, err
	}
	e.batch.Put(id.WoundKey(), format.Marshal(&wound))
	return true, nil
}

// Named records that the files which use a wound have been marked as damaged.
func (e *Edit) Named(id format.RegionID, wound format.Wound) {
	wound.Named = true
	e.batch.Put(id.WoundKey(), format.Marshal(&wound))
}

// Healed forgets a region's wound, and reports whether it had one.
func (e *Edit) Healed(id format.RegionID) (bool, error) {
	_, had, err := e.editor.DB.Get(id.WoundKey())
	if had {
		e.batch.Delete(id.WoundKey())
	}
	return had, err
}
