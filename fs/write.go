package fs

import (
	"errors"
	"syscall"

	"ecfs/internal/base/format"
)

// Write writes all of data in one commit, unless a member is nearly full. If that
// does not fit, it writes as much as does, and gives the count with ENOSPC or EFBIG.
//
// Here and in Truncate and Allocate, by is nil for a caller who may keep the
// file's setuid and setgid bits.
func (f *FS) Write(ino Ino, data []byte, offset int64, by *Caller) (written int, err error) {
	if offset < 0 {
		return 0, syscall.EINVAL
	}
	if err := f.mayChange(ino); err != nil {
		return 0, err
	}
	return f.write(ino, data, offset, by)
}

func (f *FS) write(ino Ino, data []byte, offset int64, by *Caller) (written int, err error) {
	most := pagesFor(int64(len(data))) + 1
	if f.store.Tight(most) {
		most = min(most, max(1, f.limits().overwrites/2))
	}
	for written < len(data) {
		at := offset + int64(written)
		if at >= format.MaxFileSize {
			return written, syscall.EFBIG
		}
		part := data[written:][:min(most.Bytes()-at%pageSize, int64(len(data)-written), format.MaxFileSize-at)]
		err := f.edit(ino, by, func(n *node, e *edit) error {
			e.size = max(n.Size, at+int64(len(part)))
			if at >= n.Size {
				e.unless = format.Immutable
			}
			return f.planWrite(n, e, part, at)
		})
		pages := pagesFor(at+int64(len(part))) - pageOf(at)
		switch {
		case err == nil:
			written += len(part)
		case errors.Is(err, syscall.ENOSPC) && !errors.Is(err, syscall.EIO) && pages > 1:
			most = pages / 2
		default:
			return written, err
		}
	}
	return written, nil
}

// planWrite copies data into new pages, which replace any that the file has
// there. So a page never changes once it is in a layer.
func (f *FS) planWrite(n *node, e *edit, data []byte, offset int64) error {
	end := offset + int64(len(data))
	from, to := pageOf(offset), pagesFor(end)
	c, err := f.census(n, from, to)
	if err == nil && c.reserved > 0 {
		err = f.planFill(n, e, from, to)
	}
	if err != nil {
		return err
	}
	// Pages of the commit under way are stored by the time that these are placed.
	stored := c.data - n.file.openPages(from, to)
	moving := min(stored, c.held)
	e.room += c.holes + moving
	e.blocks += c.holes
	e.metadata += c.runs * extentCost
	e.overwrites += stored - moving
	if to-from <= crumbPages {
		e.crumbs += c.holes
	}
	// Many writers that wait for one commit must not each copy their data in vain.
	if f.isFull(load{pages: to - from, overwrites: e.overwrites, stripes: e.stripes}) {
		return errFull
	}

	for at := from; at < to; {
		b, count := f.pages.take(to - at)
		r := run{from: at, to: at + count, kind: buffered, buffer: b, fresh: c.data == 0}
		e.add(r)
		memory := r.bytes()
		if r.from == from && offset > from.Bytes() {
			err = f.readOld(n, from, memory[:pageSize])
		}
		if last := memory[len(memory)-pageSize:]; err == nil && r.to == to && end < to.Bytes() && offset <= (to-1).Bytes() {
			if end < n.Size {
				err = f.readOld(n, to-1, last)
			} else {
				clear(last[end%pageSize:])
			}
		}
		if err != nil {
			return err
		}
		data = data[copy(memory[max(0, offset-at.Bytes()):], data):]
		at = r.to
	}
	return nil
}

// readOld reads a page that is to be written in part.
func (f *FS) readOld(n *node, at format.Elements, page []byte) error {
	err := f.readPages(n, at, page, nearby)
	if n.Ragged && at == pageOf(n.Size) {
		clear(page[n.Size%pageSize:])
	}
	return err
}

// planRagged completes an edit of a ragged file, whose last page must be
// cleared before anything comes to lie after it.
func (f *FS) planRagged(n *node, e *edit) error {
	last := pageOf(n.Size)
	if e.covers(last) || n.Size%pageSize == 0 {
		return nil
	}
	if e.size <= n.Size {
		e.ragged = true
		return nil
	}
	c, err := f.census(n, last, last+1)
	if err != nil || c.data == 0 {
		return err
	}
	return f.planWrite(n, e, zeroPage[n.Size%pageSize:], n.Size)
}
