package fs

import (
	"errors"

	"ecfs/internal/base/format"
)

// RecheckDamaged takes the files that now read whole off the list.
func (f *FS) RecheckDamaged() error {
	if err := f.recheckScars(); err != nil {
		return err
	}
	return f.recheckAll(func(format.Damage) bool { return true })
}

// RecheckEdited is RecheckDamaged for those files whose lost part has since been
// overwritten, punched or cut off. It reads no others.
func (f *FS) RecheckEdited() error {
	return f.recheckAll(func(d format.Damage) bool { return d.Count == 0 })
}

func (f *FS) recheckAll(wanted func(format.Damage) bool) error {
	inos, err := f.damagedInodes()
	if err != nil || len(inos) == 0 {
		return err
	}
	buf := make([]byte, slabPages*pageSize)
	for _, ino := range inos {
		d, err := f.damageOf(ino)
		if err == nil && wanted(d) {
			err = f.recheck(ino, d, buf)
		}
		if unlessDeleted(err) != nil {
			return err
		}
	}
	return nil
}

// recheck starts where the file was last found damaged, since any more damage is
// likeliest there, and comes round to that again.
func (f *FS) recheck(ino Ino, was format.Damage, buf []byte) error {
	for _, part := range [][2]format.Elements{{was.Start, format.MaxFileElements}, {0, was.Start}} {
		// Each step lets the file's writers have their turn.
		for at := part[0]; at < part[1]; {
			err := f.view(ino, func(n *node) (err error) {
				at, err = f.recheckStep(n, was, at, part[1], buf)
				return err
			})
			if errors.Is(err, format.ErrLost) {
				return nil
			}
			if err != nil {
				return err
			}
		}
	}
	return f.view(ino, func(n *node) error {
		f.mu.Lock()
		defer f.mu.Unlock()
		if !f.secluded.Load() {
			f.clearDamage(n)
		}
		return nil
	})
}

// recheckStep reads the first stored elements of a range, and gives their end.
func (f *FS) recheckStep(n *node, was format.Damage, from, to format.Elements, buf []byte) (end format.Elements, err error) {
	var next run
	err = f.walk(n, from, to, func(r run) bool {
		next = r
		return r.kind != stored
	})
	if err != nil || next.kind != stored {
		return to, err
	}
	now := format.Damage{Start: next.from, Count: min(next.count(), slabPages)}
	err = f.readPages(n, now.Start, buf[:now.Count.Bytes()], streamed)
	if errors.Is(err, format.ErrLost) && now != was && !f.secluded.Load() {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.setDamage(n, now)
	}
	return now.Start + now.Count, err
}
