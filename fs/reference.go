package fs

// reference counts the kernel's references to an inode, and says what it has done
// with the inode since it took the first. It is one word, as there may be millions.
type reference uint64

const (
	wasOpened reference = 1 << (63 - iota)
	// mayBeMapped follows an open for reading and writing, without which no mapping can store.
	mayBeMapped
)

func (r reference) count() uint64 { return uint64(r &^ (wasOpened | mayBeMapped)) }

// ref gives the caller a reference.
func (f *FS) ref(n *node) Attr {
	if f.origin == nil { // nothing in a snapshot depends on references
		f.refs[n.ino]++
	}
	return n.attr()
}

// Ref takes a reference to an inode by its number, or gives ESTALE.
func (f *FS) Ref(ino Ino) (a Attr, err error) {
	err = f.inspect(ino, func(n *node) error {
		a = f.ref(n)
		return nil
	})
	return a, err
}

// Forget gives references back.
func (f *FS) Forget(ino Ino, count uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.refs[ino].count() > count {
		f.refs[ino] -= reference(count)
		return
	}
	delete(f.refs, ino)
	if n := f.nodes.pinned[ino]; n != nil {
		f.repin(n)
	}
}

// referred is whether anyone has a reference.
func (f *FS) referred(ino Ino) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.refs[ino] > 0
}

// MayBeMapped is whether the kernel may hold stores to a file that it has not handed over.
func (f *FS) MayBeMapped(ino Ino) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.refs[ino]&mayBeMapped != 0
}
