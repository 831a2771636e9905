package fs

import (
	"cmp"
	"errors"
	"slices"
	"sort"
	"syscall"

	"ecfs/internal/base/format"
)

// setDamaged puts a file on the list or takes it off. The caller holds f.mu.
// When read-only, the change stays in the map's open layer.
func (f *FS) setDamaged(n *node, damaged bool) {
	if n.Damaged == damaged {
		return
	}
	n.Damaged = damaged
	if key := format.DamagedList.Key(n.ino); damaged {
		f.db.Put(key, nil)
	} else {
		f.db.Delete(key)
	}
	f.save(n)
}

// MarkDamaged lists the files that use any of these elements as damaged. It
// reads all extents.
func (f *FS) MarkDamaged(lost []format.Span) error {
	if len(lost) == 0 {
		return nil
	}
	set := newSpanSet(lost)
	var hit []Ino
	err := f.scanTree(format.ExtentPart, func(r *format.FileRecord) {
		if !r.Extent.Reserved && set.overlaps(r.Extent.Span) && (len(hit) == 0 || hit[len(hit)-1] != r.Ino) {
			hit = append(hit, r.Ino)
		}
	})
	for _, ino := range hit {
		err = cmp.Or(err, f.markDamaged(ino))
	}
	return err
}

func (f *FS) markDamaged(ino Ino) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	n, err := f.node(ino)
	if err == nil {
		f.setDamaged(n, true)
	}
	return unlessDeleted(err)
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

func (set spanSet) overlaps(s format.Span) bool {
	i := sort.Search(len(set), func(i int) bool {
		return set[i].Group > s.Group || set[i].Group == s.Group && set[i].End() > s.Start
	})
	return i < len(set) && set[i].Group == s.Group && set[i].Start < s.End()
}

// RecheckDamaged takes the files that now read whole off the list.
func (f *FS) RecheckDamaged() error {
	inos, err := f.inodesOn(format.DamagedList)
	if err != nil || len(inos) == 0 {
		return err
	}
	buf := make([]byte, slabPages*pageSize)
	for _, ino := range inos {
		if err := f.recheck(ino, buf); !errors.Is(err, format.ErrLost) && unlessDeleted(err) != nil {
			return err
		}
	}
	return nil
}

// recheck reads a file in parts, so that its writers need not wait for all of it.
func (f *FS) recheck(ino Ino, buf []byte) error {
	for at := format.Elements(0); at < format.MaxFileElements; {
		err := f.view(ino, func(n *node) error {
			var next run
			err := f.walk(n, at, format.MaxFileElements, func(r run) bool {
				next = r
				return r.kind != stored
			})
			if at = next.to; err != nil {
				return err
			}
			if next.kind == stored {
				at = min(at, next.from+slabPages)
				err = f.readPages(n, next.from, buf[:(at-next.from).Bytes()], true)
			}
			if err == nil && at == format.MaxFileElements {
				f.mu.Lock()
				defer f.mu.Unlock()
				f.setDamaged(n, false)
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}
