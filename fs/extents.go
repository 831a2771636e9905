package fs

import (
	"cmp"
	"slices"
	"sort"

	"ecfs/internal/base/format"
)

// extent is a record with its position in the file.
type extent struct {
	format.Extent
	from format.Elements
}

func (e extent) to() format.Elements { return e.from + e.Span.Count }

// clip gives the part of e within a range that it overlaps.
func (e extent) clip(from, to format.Elements) extent {
	from, to = max(from, e.from), min(to, e.to())
	if !e.Reserved {
		e.Span.Start += from - e.from
	}
	e.from, e.Span.Count = from, to-from
	return e
}

func (e extent) run() run {
	if e.Reserved {
		return run{from: e.from, to: e.to(), kind: reserved}
	}
	return run{from: e.from, to: e.to(), kind: stored, group: e.Span.Group, start: e.Span.Start}
}

// continues is whether e and the extent before it could be one.
func (e extent) continues(prev extent) bool {
	return prev.to() == e.from && prev.Reserved == e.Reserved &&
		(e.Reserved || prev.Span.Group == e.Span.Group && prev.Span.End() == e.Span.Start)
}

// windowSize is how many extents are read from the map at a time, for a walk
// that goes on where the window ended. A jump reads only those that it needs.
const windowSize = 16

// window caches exactly the extents that overlap a range. file.mu guards it.
type window struct {
	from, to format.Elements
	extents  []extent
}

// after is the index of the first extent that ends after an element.
func (w *window) after(at format.Elements) int {
	return sort.Search(len(w.extents), func(i int) bool { return w.extents[i].to() > at })
}

// cover moves a file's window over a range.
func (f *FS) cover(n *node, from, to format.Elements) error {
	w := &n.file.window
	if w.from <= from && to <= w.to {
		return nil
	}
	next := window{from: from, to: format.MaxFileElements}
	var least int
	if w.from <= from && from <= w.to {
		least = windowSize
	}
	var overlap error
	_, end := format.ExtentPart.Keys(n.ino)
	err := f.scan(format.ExtentKey(n.ino, from+1), end, func(_ []byte, r *format.FileRecord) bool {
		if last := len(next.extents) - 1; last >= 0 && next.extents[last].to() > r.Start {
			overlap = corruption("extents of inode %d overlap", n.ino)
			return false
		}
		if len(next.extents) >= least && r.Start >= to {
			next.to = r.Start
			return false
		}
		next.extents = append(next.extents, extent{r.Extent, r.Start})
		return true
	})
	if err = cmp.Or(err, overlap); err == nil {
		*w = next
	}
	return err
}

// extentAt is the whole span in which a stored element lies. It is only a hint, and empty after an error.
func (f *FS) extentAt(n *node, at format.Elements) format.Span {
	n.file.mu.Lock()
	defer n.file.mu.Unlock()
	if w := &n.file.window; f.cover(n, at, at+1) == nil && w.after(at) < len(w.extents) {
		return w.extents[w.after(at)].Span
	}
	return format.Span{}
}

// walkExtents covers a range with extents and the holes between them, and tells
// whether visit wanted them all. The caller holds file.mu.
func (f *FS) walkExtents(n *node, from, to format.Elements, visit func(run) bool) (bool, error) {
	w := &n.file.window
	for from < to {
		if err := f.cover(n, from, from+1); err != nil {
			return false, err
		}
		r := run{from: from, to: w.to, kind: hole}
		if i := w.after(from); i < len(w.extents) {
			if e := w.extents[i]; e.from > from {
				r.to = e.from
			} else {
				r = e.run()
			}
		}
		if !visit(r.clip(from, to)) {
			return false, nil
		}
		from = r.to
	}
	return true, nil
}

// replace makes a range of a file one extent, or a hole if with is nil. It gives
// the parts of extents that were there.
func (pl *placement) replace(n *node, from, to format.Elements, with *format.Extent) (removed []extent, err error) {
	n.file.mu.Lock()
	defer n.file.mu.Unlock()
	// The neighbours come too, as they may merge with the new extent.
	left, right := max(from-1, 0), min(to+1, format.MaxFileElements)
	if err := pl.fs.cover(n, left, right); err != nil {
		return nil, err
	}
	w := &n.file.window
	first := w.after(left)
	last := first
	for last < len(w.extents) && w.extents[last].from < right {
		last++
	}
	old := w.extents[first:last]

	now := make([]extent, 0, 3)
	if len(old) > 0 && old[0].from < from {
		now = append(now, old[0].clip(0, from))
	}
	if with != nil {
		now = appendMerged(now, extent{*with, from})
	}
	if len(old) > 0 && old[len(old)-1].to() > to {
		now = appendMerged(now, old[len(old)-1].clip(to, format.MaxFileElements))
	}

	for _, e := range now {
		if !slices.Contains(old, e) {
			pl.batch.Put(format.ExtentKey(n.ino, e.to()), format.Marshal(&e.Extent))
		}
	}
	for _, e := range old {
		if !slices.ContainsFunc(now, func(kept extent) bool { return kept.to() == e.to() }) {
			pl.batch.Delete(format.ExtentKey(n.ino, e.to()))
		}
		if e.from < to && e.to() > from {
			removed = append(removed, e.clip(from, to))
		}
	}
	w.extents = slices.Replace(w.extents, first, last, now...)
	if cap(w.extents) > 4*windowSize {
		*w = window{}
	}
	return removed, nil
}

func appendMerged(extents []extent, e extent) []extent {
	last := len(extents) - 1
	if last < 0 || !e.continues(extents[last]) {
		return append(extents, e)
	}
	extents[last].Span.Count += e.Span.Count
	extents[last].Birth = min(extents[last].Birth, e.Birth)
	return extents
}
