package fs

import (
	"ecfs/internal/base/format"
	"ecfs/internal/base/mem"
)

// A small file is mostly opened to be read whole. A cache that is given its contents
// with the open spares two more round trips: the read, and the attributes after it.
//
// What is given replaces what the cache has, so nobody may be using that. Hence only the
// first open since the inode was looked up primes it, and other opens and all changes wait.

// primedSize is the largest file that is given.
const primedSize = 128 << 10

// Primer is a cache that takes contents unasked.
type Primer interface {
	Prime(id Ino, contents []byte)
	// DropNode forgets a node's attributes and contents.
	DropNode(id Ino)
}

// Opening must precede every use of a file's cached contents. The primer may be nil.
// Mappable says that the open is for both reading and writing.
func (t *Front) Opening(id Ino, primer Primer, mappable bool) {
	if id >= format.InoLimit {
		t.primeHeld(id, primer)
		return
	}
	f := t.fs
	f.mu.Lock()
	before, primed := f.refs[id], f.priming[id]
	if before != 0 {
		f.refs[id] |= wasOpened
		if mappable {
			f.refs[id] |= mayBeMapped
		}
	}
	primes := primer != nil && primed == nil && before != 0 && before&wasOpened == 0
	if primes {
		primed = make(chan struct{})
		f.priming[id] = primed
	}
	f.mu.Unlock()
	if !primes {
		if primed != nil {
			<-primed
		}
		return
	}
	defer func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		delete(f.priming, id)
		close(primed)
	}()
	f.prime(id, primer)
}

func (f *FS) prime(ino Ino, primer Primer) {
	snapshots := f.past.List()
	if snapshots.Secluded() {
		return
	}
	f.give(ino, ino, primer)
	// A rollback or a stream waits for no file, and may have told the cache already.
	if f.past.List() != snapshots {
		primer.DropNode(ino)
	}
}

// primeHeld is for a file in a snapshot. That never changes, so nobody has to wait, and to give it twice only takes time.
func (t *Front) primeHeld(id Ino, primer Primer) {
	p, _ := t.resolve(id) // the read will say so
	if p.snapshot == nil || primer == nil {
		return
	}
	var given bool
	err := p.tree.inspect(p.ino, func(n *node) error {
		given, n.given = n.given, true
		return nil
	})
	if err == nil && !given {
		p.tree.give(p.ino, id, primer)
	}
}

// give primes a node with an inode's contents, if those are small.
func (f *FS) give(ino, id Ino, primer Primer) {
	_ = f.view(ino, func(n *node) error { // the read will say so
		if n.Size == 0 || n.Size > primedSize {
			return nil
		}
		slab := mem.TakeSlab()
		defer slab.Release()
		count, err := f.read(n, slab[:], 0)
		err = f.origin.unlessGone(err)
		if err == nil {
			primer.Prime(id, slab[:count])
		}
		return err
	})
}
