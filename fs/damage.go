package fs

import (
	"cmp"
	"errors"
	"slices"
	"sort"
	"syscall"

	"ecfs/internal/base/format"
)

// A file is on the list of damaged files once a read of it has given ErrLost,
// and the list says where. An edit of that very part leaves the entry in doubt,
// and only then must the file be read again to tell whether it is whole.
//
// When read-only, changes to the list stay in the map's open layer.

// setDamage puts a file on the list. The caller holds f.mu and file.io.
func (f *FS) setDamage(n *node, d format.Damage) {
	n.Damaged = true
	f.everDamaged.Store(true)
	f.db.Put(format.DamagedList.Key(n.ino), format.Marshal(&d))
	f.annotate(n)
}

// clearDamage takes a file off the list. The caller holds f.mu and file.io.
func (f *FS) clearDamage(n *node) {
	if n.Damaged {
		n.Damaged = false
		f.db.Delete(format.DamagedList.Key(n.ino))
		f.annotate(n)
	}
}

// noteLoss follows a read of some elements that gave ErrLost. The caller holds file.io.
func (f *FS) noteLoss(n *node, from, to format.Elements) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !n.Damaged && f.origin == nil && !f.secluded.Load() {
		f.setDamage(n, format.Damage{Start: from, Count: to - from})
	}
}

// damagedInodes gives the list. While that has always been empty it reads
// nothing, so that status does not depend on the index or a member.
func (f *FS) damagedInodes() ([]Ino, error) {
	if !f.everDamaged.Load() || f.secluded.Load() {
		return nil, nil
	}
	return inodesOn(f.tree, format.DamagedList)
}

// damageOf reads a file's entry on the list. One that cannot be decoded is in doubt.
func (f *FS) damageOf(ino Ino) (d format.Damage, err error) {
	_, err = get(f.tree, format.DamagedList.Key(ino), &d)
	if errors.Is(err, format.ErrCorrupt) {
		return format.Damage{}, nil
	}
	return d, err
}

// planDoubt finds out whether an edit touches the part that is known to be lost.
func (f *FS) planDoubt(n *node, e *edit) error {
	if !n.Damaged {
		return nil
	}
	d, err := f.damageOf(n.ino)
	if d.Count > 0 && slices.ContainsFunc(e.runs, func(r run) bool { return r.from < d.Start+d.Count && r.to > d.Start }) {
		e.doubt = &format.Damage{Start: d.Start}
	}
	return err
}

// MarkDamaged lists the files that use any of these elements, if they are lost
// still: they may have been mended since, or freed and used again. It reads all
// extents. After an error, such as that of a suspended pool, it may have listed some.
func (f *FS) MarkDamaged(lost []format.Span) error {
	if err := f.scarAll(lost, true); err != nil {
		return err
	}
	var buf []byte
	return f.eachUse(lost, func(ino Ino, from, to format.Elements) (bool, error) {
		if buf == nil {
			buf = make([]byte, slabPages*pageSize)
		}
		return f.probe(ino, from, to, buf)
	})
}

// AssumeDamaged is MarkDamaged for a tree that is not changing, and elements that
// were only just found lost. It reads none, so it works with too few members.
func (f *FS) AssumeDamaged(lost []format.Span) error {
	if err := f.scarAll(lost, false); err != nil {
		return err
	}
	return f.eachUse(lost, func(ino Ino, from, to format.Elements) (bool, error) {
		return true, f.view(ino, func(n *node) error {
			f.noteLoss(n, from, to)
			return nil
		})
	})
}

// eachUse visits the parts of each file that use any of these elements, until visit is done with that file.
func (f *FS) eachUse(spans []format.Span, visit func(ino Ino, from, to format.Elements) (done bool, err error)) error {
	if len(spans) == 0 || f.secluded.Load() {
		return nil
	}
	set := newSpanSet(spans)
	var last Ino
	return scanTree(f.tree, format.ExtentPart, func(r *format.FileRecord) error {
		if r.Extent.Reserved || r.Ino == last {
			return nil
		}
		span := r.Extent.Span
		for _, s := range set.overlapping(span) {
			from, to := max(s.Start, span.Start)-span.Start, min(s.End(), span.End())-span.Start
			done, err := visit(r.Ino, r.Start+from, r.Start+to)
			if done || err != nil {
				last = r.Ino
				return unlessDeleted(err)
			}
		}
		return nil
	})
}

// probe reads a range of a file that is not on the list yet, and reports whether it is there afterwards.
func (f *FS) probe(ino Ino, from, to format.Elements, buf []byte) (damaged bool, err error) {
	for ; from < to && !damaged && err == nil; from += slabPages {
		err = f.view(ino, func(n *node) error {
			f.mu.Lock()
			damaged = n.Damaged
			f.mu.Unlock()
			if damaged {
				return nil
			}
			return f.readPages(n, from, buf[:min(to-from, slabPages).Bytes()], nearby)
		})
	}
	if errors.Is(err, format.ErrLost) {
		return true, nil
	}
	return damaged, err
}

func unlessDeleted(err error) error {
	if errors.Is(err, syscall.ESTALE) && !errors.Is(err, syscall.EIO) {
		return nil
	}
	return err
}

// spanSet is sorted spans that do not overlap.
type spanSet []format.Span

func newSpanSet(spans []format.Span) (set spanSet) {
	for _, s := range slices.SortedFunc(slices.Values(spans), func(a, b format.Span) int {
		return cmp.Or(cmp.Compare(a.Group, b.Group), cmp.Compare(a.Start, b.Start))
	}) {
		if last := len(set) - 1; last >= 0 && set[last].Group == s.Group && set[last].End() >= s.Start {
			set[last].Count = max(set[last].End(), s.End()) - set[last].Start
		} else if s.Count > 0 {
			set = append(set, s)
		}
	}
	return set
}

func (set spanSet) overlapping(s format.Span) spanSet {
	first := sort.Search(len(set), func(i int) bool {
		return set[i].Group > s.Group || set[i].Group == s.Group && set[i].End() > s.Start
	})
	end := first
	for end < len(set) && set[end].Group == s.Group && set[end].Start < s.End() {
		end++
	}
	return set[first:end]
}
