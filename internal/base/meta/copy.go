package meta

import (
	"errors"
	"fmt"
	"io"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
)

// ErrNoCopy means that a block of a table is good in no copy that is at hand. A
// member that is absent may still have it.
var ErrNoCopy = errors.New("some metadata can be read from no member")

// Copy is one keeper of a table, which may lack any of its blocks. It serves one goroutine.
type Copy interface {
	// Block gives what the copy has at an offset. It is not verified, and is
	// valid until the next call.
	Block(offset int64) (format.TableBlock, error)
	// Failed is told why a block was of no use.
	Failed(why error)
}

// readBlock gives a block from the first copy in which it verifies. Every block
// that is believed comes through here.
func readBlock(t format.Table, offset int64, copies ...Copy) (format.TableBlock, error) {
	cause := errors.New("none is at hand")
	for i, c := range copies {
		b, err := c.Block(offset)
		if err == nil {
			err = b.Verify(t.ID, offset)
		}
		if err == nil {
			return b, nil
		}
		c.Failed(err)
		if i == 0 {
			cause = err
		}
	}
	// The cause is not wrapped: one copy's errno says nothing about the table.
	return nil, fmt.Errorf("%w: table %016x, at byte %d (%s)", ErrNoCopy, t.ID, offset, cause.Error())
}

// FileCopy is a Copy in a file.
type FileCopy struct {
	Table format.Table
	File  io.ReaderAt
	// Window is about how many bytes are read at a time.
	Window int
	// OnFailure may be nil.
	OnFailure func()

	buf   []byte
	start int64  // of held, in the file
	held  []byte // a part of buf
	// Before exactEnd, a whole window could not be read.
	exactEnd int64
}

// Block implements Copy.
func (f *FileCopy) Block(offset int64) (format.TableBlock, error) {
	header, err := f.bytes(offset, format.TableHeaderSize)
	if err != nil {
		return nil, err
	}
	size, err := format.TableBlockSize(header)
	if err != nil {
		return nil, err
	}
	return f.bytes(offset, int64(size))
}

// Failed implements Copy.
func (f *FileCopy) Failed(error) {
	if f.OnFailure != nil {
		f.OnFailure()
	}
}

func (f *FileCopy) bytes(offset, size int64) ([]byte, error) {
	if offset < 0 || offset > f.Table.Size-size {
		return nil, io.ErrUnexpectedEOF
	}
	end := offset + size
	if !f.holds(offset, end) && offset >= f.exactEnd {
		from := offset - offset%format.ElementSize
		to := format.Padded(min(max(end, offset+int64(f.Window)), f.Table.Size))
		if err := f.load(from, to); err != nil {
			f.exactEnd = to
		}
	}
	// The bad sector may belong to another block, in the only copy where this one is good.
	if !f.holds(offset, end) {
		if err := f.load(offset, end); err != nil {
			return nil, err
		}
	}
	if !f.holds(offset, end) {
		return nil, io.ErrUnexpectedEOF
	}
	return f.held[offset-f.start : end-f.start], nil
}

func (f *FileCopy) holds(from, to int64) bool {
	return f.start <= from && to <= f.start+int64(len(f.held))
}

func (f *FileCopy) load(from, to int64) error {
	if int64(len(f.buf)) < to-from {
		f.buf = disk.Aligned(int(format.Padded(to - from)))
	}
	n, err := f.File.ReadAt(f.buf[:to-from], from)
	if err != nil && !errors.Is(err, io.EOF) {
		f.buf, f.held = nil, nil // a read that failed may still land in it
		return err
	}
	f.start, f.held = from, f.buf[:n]
	return nil
}
