package disk

import (
	"errors"
	"slices"

	"golang.org/x/sys/unix"
)

var (
	opRead        = &operation{"read", false, (*osDisk).read}
	opPrefetch    = &operation{"prefetch", false, (*osDisk).prefetch}
	opSize        = &operation{"measure", false, (*osDisk).size}
	opList        = &operation{"list", false, (*osDisk).list}
	opSync        = &operation{"sync", false, (*osDisk).sync}
	opWrite       = &operation{"write", true, (*osDisk).write}
	opAllocate    = &operation{"allocate", true, (*osDisk).allocate}
	opPreallocate = &operation{"allocate", true, (*osDisk).preallocate}
	opPunch       = &operation{"punch", true, (*osDisk).punch}
	opRemove      = &operation{"remove", true, (*osDisk).remove}
)

// inspect runs an action on the call's file.
func (d *osDisk) inspect(c *call, action func(*file) error) error {
	f, err := d.getFile(c.root, c.name, false)
	if err != nil {
		return err
	}
	defer d.putFile(c.root, f)
	return action(f)
}

// change runs an action that dirties the call's file, even if it fails halfway.
func (d *osDisk) change(c *call, create bool, action func(*file) error) error {
	f, err := d.getFile(c.root, c.name, create)
	if err != nil {
		return err
	}
	defer d.putFile(c.root, f)
	if f.writeErr != nil {
		return f.writeErr
	}
	c.changed = true
	defer f.dirty.Store(true)
	return action(f)
}

func (d *osDisk) read(c *call) result {
	return result{err: d.inspect(c, func(f *file) error { return d.move(unix.SYS_PREADV, c, f) })}
}

func (d *osDisk) write(c *call) result {
	err := d.change(c, true, func(f *file) error { return d.move(unix.SYS_PWRITEV, c, f) })
	if err != nil || c.how != Durable {
		return result{err: err}
	}
	c.names = append(c.names, c.name)
	return d.sync(c)
}

// hintBytes is what one hint asks for. The kernel cuts a longer one short, at the
// device's read-ahead or its largest request.
const hintBytes = 128 << 10

func (d *osDisk) prefetch(c *call) result {
	return result{err: d.inspect(c, func(f *file) error {
		d.prefetchMu.Lock()
		defer d.prefetchMu.Unlock()
		for _, run := range c.runs {
			for done := int64(0); done < run.Length; done += hintBytes {
				_ = unix.Fadvise(f.fd, run.Offset+done, min(hintBytes, run.Length-done), unix.FADV_WILLNEED) // only a hint
			}
		}
		return nil
	})}
}

func (d *osDisk) allocate(c *call) result {
	return result{err: d.change(c, true, func(f *file) error { return fallocate(f.fd, 0, Run{Length: c.size}) })}
}

func (d *osDisk) preallocate(c *call) result {
	return result{err: d.change(c, true, func(f *file) error {
		before, err := fstat(f.fd)
		var wanted int64
		for i := 0; err == nil && i < len(c.runs); i++ {
			wanted, err = wanted+c.runs[i].Length, fallocate(f.fd, 0, c.runs[i])
		}
		if err != nil {
			return err
		}
		const sector = 512
		after, err := fstat(f.fd)
		if err == nil && (after.Blocks-before.Blocks)*sector < wanted-wanted/16 {
			return errors.ErrUnsupported
		}
		return err
	})}
}

func (d *osDisk) punch(c *call) result {
	return result{err: d.change(c, false, func(f *file) error {
		for _, run := range c.runs {
			if err := fallocate(f.fd, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, run); err != nil {
				return err
			}
		}
		return nil
	})}
}

func fallocate(fd int, mode uint32, run Run) error {
	if run.Length == 0 {
		return nil
	}
	return retry(func() error { return unix.Fallocate(fd, mode, run.Offset, run.Length) })
}

func (d *osDisk) size(c *call) (r result) {
	r.err = d.inspect(c, func(f *file) error {
		info, err := fstat(f.fd)
		r.size = info.Size
		return err
	})
	return r
}

func (d *osDisk) list(c *call) result {
	dir, err := d.openDir(c.root, c.name, false)
	if err != nil {
		return result{err: err}
	}
	defer closeFD(dir)
	var names []string
	entries := make([]byte, 8<<10)
	for {
		var n int
		if err := retry(func() (err error) { n, err = unix.ReadDirent(dir, entries); return err }); err != nil {
			return result{err: err}
		}
		if n == 0 {
			slices.Sort(names)
			return result{names: names}
		}
		_, _, names = unix.ParseDirent(entries[:n], -1, names)
	}
}

func (d *osDisk) remove(c *call) result {
	err := d.unlink(c)
	if errors.Is(err, unix.ENOENT) {
		d.forget(c.root, c.name)
		return result{}
	}
	return result{err: err}
}

func (d *osDisk) unlink(c *call) error {
	dir, base, err := d.openParent(c.root, c.name, false)
	if err != nil {
		return err
	}
	defer closeFD(dir)
	d.nameMu.Lock()
	defer d.nameMu.Unlock()
	err = retry(func() error { return unix.Unlinkat(dir, base, 0) })
	if errors.Is(err, unix.EISDIR) {
		err = retry(func() error { return unix.Unlinkat(dir, base, unix.AT_REMOVEDIR) })
	}
	if err != nil {
		return err
	}
	c.changed = true
	d.forget(c.root, c.name)
	return nil
}
