package fs

import (
	"errors"
	"syscall"

	"ecfs/internal/base/format"
)

// Read fills dst from a file, and gives fewer bytes only at its end.
func (f *FS) Read(ino Ino, dst []byte, offset int64) (count int, err error) {
	if offset < 0 {
		return 0, syscall.EINVAL
	}
	err = f.view(ino, func(n *node) (err error) {
		count, err = f.read(n, dst, offset)
		return err
	})
	return count, err
}

// read is Read for a caller who holds file.io.
func (f *FS) read(n *node, dst []byte, offset int64) (count int, err error) {
	size := min(int64(len(dst)), n.Size-offset)
	if size <= 0 {
		return 0, nil
	}
	from, to := pageOf(offset), pagesFor(offset+size)
	skip, whole := offset-from.Bytes(), (to - from).Bytes()
	pages, direct := dst, skip == 0 && whole <= int64(len(dst))
	if !direct {
		pages = make([]byte, whole)
	}
	if offset == 0 && n.Size < streamSize {
		f.store.Browse(f.extentAt(n, 0))
	}
	how := picked
	switch streaming := n.file.streaming(offset, size); {
	case n.Size < streamSize:
		how = nearby
	case streaming:
		how = streamed
	}
	if err := f.readPages(n, from, pages[:whole], how); err != nil {
		return 0, err
	}
	if !direct {
		copy(dst, pages[skip:skip+size])
	}
	return int(size), nil
}

// leastLoan is the bytes below which copying costs less than asking for a loan.
const leastLoan = 64 << 10

// Borrow is Read without the copy, where a stream has been read ahead; else it gives nil.
// The parts must not be changed, and are valid until giveBack.
func (f *FS) Borrow(ino Ino, size, offset int64) (parts [][]byte, giveBack func()) {
	if size < leastLoan || offset < 0 || size%pageSize != 0 || offset%pageSize != 0 {
		return nil, nil
	}
	err := f.view(ino, func(n *node) error {
		if n.Size < streamSize || size > n.Size-offset {
			return nil
		}
		var first run
		err := f.walk(n, pageOf(offset), pageOf(offset+size), func(r run) bool { first = r; return false })
		if err == nil && first.kind == stored && first.count().Bytes() == size {
			parts, giveBack = f.store.Borrow(first.span(), f.extentAt(n, first.from))
		}
		if parts != nil {
			n.file.readEnd.Store(offset + size)
		}
		return err
	})
	if err != nil && parts != nil {
		giveBack()
		return nil, nil
	}
	return parts, giveBack
}

// view runs a request while the contents of a file stay as they are.
func (f *FS) view(ino Ino, do func(n *node) error) error {
	n, err := f.acquire(ino)
	if err != nil {
		return err
	}
	defer f.release(n)
	n.file.io.RLock()
	defer n.file.io.RUnlock()
	return f.origin.unlessGone(do(n))
}

// streamSize is the smallest file that is worth reading ahead in. Around a smaller one lie other files.
const streamSize = 4 << 20

// streaming guesses whether more will be read after this. The kernel's reads
// ahead arrive somewhat out of order, and grow large only for a stream.
func (d *file) streaming(offset, size int64) bool {
	const small, large, disorder = 32 << 10, 512 << 10, 4
	gap := offset - d.readEnd.Swap(offset+size)
	return size >= large || size >= small && offset > 0 && max(gap, -gap) <= disorder*size
}

// manner is what will become of the elements of a read, and of those around them.
type manner uint8

const (
	nearby   manner = iota // they or their neighbours may be read again soon
	picked                 // the kernel keeps them, out of a large file
	streamed               // the next ones follow
)

// fetch reads a stored run.
func (f *FS) fetch(n *node, r run, dst []byte, how manner) error {
	switch how {
	case picked:
		return f.store.Pick(r.span(), dst)
	case streamed:
		return f.store.Read(r.span(), dst, f.extentAt(n, r.from))
	default:
		return f.store.Read(r.span(), dst, format.Span{})
	}
}

// readPages fills dst with whole elements. The caller holds file.io.
func (f *FS) readPages(n *node, from format.Elements, dst []byte, how manner) error {
	part := func(r run) []byte { return dst[(r.from - from).Bytes():(r.to - from).Bytes()] }
	var remote []run
	err := f.walk(n, from, from+pageOf(int64(len(dst))), func(r run) bool {
		switch r.kind {
		case stored:
			remote = append(remote, r)
		case buffered:
			copy(part(r), r.bytes())
		default:
			clear(part(r))
		}
		return true
	})
	if err != nil {
		return err
	}
	for _, r := range remote {
		if err := f.fetch(n, r, part(r), how); err != nil {
			if errors.Is(err, format.ErrLost) {
				f.noteLoss(n, r.from, r.to)
				f.scarFirst(n.ino, r)
			}
			return failure(err)
		}
	}
	return nil
}

// SeekData finds the first data at or after an offset, or gives ENXIO.
func (f *FS) SeekData(ino Ino, offset int64) (int64, error) { return f.seek(ino, offset, true) }

// SeekHole finds the first hole at or after an offset, or gives ENXIO. Reserved
// room counts as a hole, and so does the end of the file.
func (f *FS) SeekHole(ino Ino, offset int64) (int64, error) { return f.seek(ino, offset, false) }

func (f *FS) seek(ino Ino, offset int64, data bool) (found int64, err error) {
	err = f.view(ino, func(n *node) error {
		if offset < 0 || offset >= n.Size {
			return syscall.ENXIO
		}
		found = n.Size
		err := f.walk(n, pageOf(offset), pagesFor(n.Size), func(r run) bool {
			if r.kind.hasData() == data {
				found = max(offset, r.from.Bytes())
			}
			return r.kind.hasData() != data
		})
		if err == nil && data && found == n.Size {
			return syscall.ENXIO
		}
		return err
	})
	return found, err
}
