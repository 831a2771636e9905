package disk

import (
	"errors"
	"io"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// maxIovecs is the kernel's IOV_MAX.
	maxIovecs = 1024
	// maxFolio is the largest unit of the page cache. The kernel drops none that a range covers only in part.
	maxFolio = 2 << 20
)

var errDirectRefused = errors.New("O_DIRECT refused")

// move reads or writes the call's buffers in the way that it asks for.
func (d *osDisk) move(trap uintptr, c *call, f *file) error {
	if c.how != Cached {
		if direct := d.direct(c.root, f); direct != noFD {
			err := c.transfer(trap, f.fd, direct)
			if !errors.Is(err, errDirectRefused) {
				return err
			}
			f.noDirect.Store(true)
		}
	}
	return c.transfer(trap, f.fd, noFD)
}

// transfer runs preadv or pwritev until the call's buffers are used up,
// advancing its offset. Aligned stretches go through direct, if there is one.
func (c *call) transfer(trap uintptr, cached, direct int) error {
	for rest := c.buffers; ; {
		length, aligned := c.gather(rest)
		if length == 0 {
			return nil
		}
		fd := cached
		if aligned && direct != noFD {
			fd = direct
		} else if c.how != Cached && c.how != Once && trap == unix.SYS_PREADV {
			start := c.offset &^ (maxFolio - 1)
			end := (c.offset + length + maxFolio - 1) &^ (maxFolio - 1)
			_ = unix.Fadvise(cached, start, end-start, unix.FADV_DONTNEED) // there is no other way to try
		}
		n, _, errno := unix.Syscall6(trap, uintptr(fd), uintptr(unsafe.Pointer(&c.iovecs[0])), uintptr(len(c.iovecs)),
			uintptr(c.offset), uintptr(c.offset>>32), 0)
		clear(c.iovecs)
		switch {
		case errno == unix.EINTR:
		case errno == unix.EINVAL && fd == direct:
			return errDirectRefused
		case errno != 0:
			return errno
		case n > 0:
			c.offset += int64(n)
			rest = advance(rest, int(n))
		case trap == unix.SYS_PWRITEV:
			return io.ErrShortWrite
		default:
			for _, b := range rest {
				clear(b)
			}
			return nil
		}
	}
}

// gather describes as many buffers as one system call takes, merging neighbours in memory.
func (c *call) gather(buffers [][]byte) (length int64, aligned bool) {
	c.iovecs = c.iovecs[:0]
	var end uintptr
	for _, b := range buffers {
		if len(b) == 0 {
			continue
		}
		if address(&b[0]) != end {
			if len(c.iovecs) == maxIovecs {
				break
			}
			c.iovecs = append(c.iovecs, unix.Iovec{Base: &b[0]})
		}
		last := &c.iovecs[len(c.iovecs)-1]
		last.SetLen(int(last.Len) + len(b))
		end = address(&b[0]) + uintptr(len(b))
		length += int64(len(b))
	}
	bits := uintptr(c.offset)
	for _, v := range c.iovecs {
		bits |= address(v.Base) | uintptr(v.Len)
	}
	return length, bits%alignment == 0
}

// advance empties the first n bytes out of buffers, and gives those that remain.
func advance(buffers [][]byte, n int) [][]byte {
	for n > 0 {
		if n < len(buffers[0]) {
			buffers[0] = buffers[0][n:]
			break
		}
		n -= len(buffers[0])
		buffers[0], buffers = nil, buffers[1:]
	}
	return buffers
}
