package fs

import (
	"errors"

	"ecfs/internal/base/format"
)

// edit is one atomic change to a file's contents. It is planned under file.io,
// which may take reads from the store, and then applied under FS.mu.
type edit struct {
	load
	runs   []run
	room   format.Elements // to be reserved
	blocks format.Elements // to be added to the inode's
	size   int64           // the new one
	// doubt, if not nil, is the file's damage, which the edit may do away with.
	doubt *format.Damage
}

func (e *edit) add(r run) {
	e.runs = append(e.runs, r)
	e.metadata += extentCost
	if r.kind == buffered {
		e.pages += r.count()
	}
}

// errFull says that the next commit has reached a limit.
var errFull = errors.New("the commit is full")

// edit plans and applies a change. Plan may be called more than once, since no
// lock is kept while waiting for a commit.
func (f *FS) edit(ino Ino, by *Caller, plan func(n *node, e *edit) error) error {
	if err := f.waitForMembers(shrinks); err != nil {
		return err
	}
	n, err := f.acquire(ino)
	if err != nil {
		return err
	}
	defer f.release(n)
	return f.withRoom(func() error {
		for {
			if err := f.tryEdit(n, by, plan); !errors.Is(err, errFull) {
				return err
			}
			if err := f.committer.Drain(); err != nil {
				return failure(err)
			}
		}
	})
}

func (f *FS) tryEdit(n *node, by *Caller, plan func(n *node, e *edit) error) error {
	n.file.io.Lock()
	defer n.file.io.Unlock()
	e := edit{size: n.Size}
	err := plan(n, &e)
	if err == nil {
		err = f.planDoubt(n, &e)
	}
	if err == nil {
		err = f.reserveAndApply(n, &e, by)
	}
	if err != nil {
		for _, r := range e.runs {
			r.discard(&f.pages)
		}
	}
	return err
}

func (f *FS) reserveAndApply(n *node, e *edit, by *Caller) error {
	if e.room == 0 {
		return f.apply(n, e, by, f.limits())
	}
	reserved := f.store.Reserve(e.room)
	if !reserved {
		return errNoRoom
	}
	err := f.apply(n, e, by, f.limits())
	if err != nil {
		f.store.Unreserve(e.room)
	}
	return err
}

func (f *FS) apply(n *node, e *edit, by *Caller, limit load) error {
	f.mu.Lock()
	defer f.endChange()
	if f.full(limit, e.load) {
		return errFull
	}
	if d := n.file; len(e.runs) > 0 {
		d.mu.Lock()
		if d.open == nil {
			d.open = newLayer()
			f.open.files = append(f.open.files, n)
		}
		for _, r := range e.runs {
			f.open.pages -= d.open.put(r, &f.pages)
		}
		d.mu.Unlock()
	}
	f.open.add(e.load)
	f.open.held += e.room

	n.Size = e.size
	n.Blocks += e.blocks
	n.modified(f.now())
	n.dropPrivileges(by)
	if n.Blocks == 0 {
		f.clearDamage(n)
	} else if e.doubt != nil {
		f.setDamage(n, *e.doubt)
	}
	f.save(n)
	return nil
}

// census counts what a range of a file holds.
type census struct {
	holes, reserved, data format.Elements
	runs                  int64 // that are not holes
}

func (f *FS) census(n *node, from, to format.Elements) (c census, err error) {
	err = f.walk(n, from, to, func(r run) bool {
		switch r.kind {
		case hole:
			c.holes += r.count()
			return true
		case reserved:
			c.reserved += r.count()
		default:
			c.data += r.count()
		}
		c.runs++
		return true
	})
	return c, err
}
