package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"path"

	"golang.org/x/sys/unix"
)

// A call is the arguments and scratch space of one operation. It belongs to a
// worker and is reused, so that calls allocate nothing. Its slices are copies,
// because it can outlive its caller's wait.
type call struct {
	serve func(*call) result
	disk  *osDisk
	op    *operation
	request
	changed bool // whether the named file may have been changed
	root    *root
	iovecs  []unix.Iovec
	files   []*file
}

type request struct {
	name         string
	offset, size int64
	how          Access
	buffers      [][]byte
	runs         []Run
	names        []string
}

type result struct {
	size  int64
	names []string
	err   error
}

type operation struct {
	verb    string
	changes bool
	run     func(*osDisk, *call) result
}

func (c *call) fill(r *request) {
	c.name, c.offset, c.size, c.how = r.name, r.offset, r.size, r.how
	c.buffers = append(c.buffers[:0], r.buffers...)
	c.runs = append(c.runs[:0], r.runs...)
	c.names = append(c.names[:0], r.names...)
}

// reset lets go of the caller's memory.
func (c *call) reset() {
	clear(c.buffers)
	c.serve, c.root, c.changed = nil, nil, false
}

// failure names the operation and the path in an error, unless it has them already.
func failure(verb, dir, name string, err error) error {
	if err == nil {
		return nil
	}
	if isShortage(err) && !errors.Is(err, ErrShortage) {
		err = fmt.Errorf("%w: %w", ErrShortage, err)
	}
	if _, named := errors.AsType[*fs.PathError](err); named {
		return err
	}
	switch {
	case errors.Is(err, unix.ENOSPC):
		err = ErrFull
	case errors.Is(err, unix.EDQUOT):
		err = fmt.Errorf("%w under the quota", ErrFull)
	}
	return &fs.PathError{Op: verb, Path: path.Join(dir, name), Err: err}
}

// retry repeats a system call that a signal interrupted, as happens on FUSE and network mounts.
func retry(try func() error) error {
	for {
		if err := try(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}
