package simdisk

import (
	"errors"
	"io/fs"
	"slices"
	"syscall"

	"ecfs/internal/base/disk"
)

func (d *member) Read(name string, offset int64, buffers [][]byte, how disk.Access) error {
	buffers = slices.Clone(buffers) // only the bytes are the call's to keep if it hangs
	return d.doWork(disk.Reading(how), Op{Kind: Read, Name: name, Offset: offset, Length: disk.Length(buffers)}, func(Fate) error {
		n, err := d.volume.tree.file(name)
		if err != nil {
			return err
		}
		for _, b := range buffers {
			n.read(offset, b, how == disk.Direct || how == disk.Once)
			offset += int64(len(b))
		}
		return nil
	})
}

func (d *member) Prefetch(name string, runs []disk.Run) {
	for _, run := range runs {
		if d.play(Op{Kind: Prefetch, Name: name, Offset: run.Offset, Length: run.Length}, func(Fate) error { return nil }) != nil {
			return
		}
	}
}

func (d *member) Write(name string, offset int64, buffers [][]byte, how disk.Access) error {
	if how == disk.Durable {
		if err := d.Write(name, offset, buffers, disk.Direct); err != nil {
			return err
		}
		return d.Sync(name)
	}
	buffers = slices.Clone(buffers)
	length := disk.Length(buffers)
	return d.doWork(disk.Writing(how), Op{Kind: Write, Name: name, Offset: offset, Length: length}, func(fate Fate) error {
		return d.change(name, true, func(n *node, limit int64) (fits bool) {
			at, left := d.aim(n, offset, length, fate)
			for _, b := range buffers {
				b = b[:min(int64(len(b)), left)]
				if !n.write(at, b, limit) {
					return false
				}
				at, left = at+int64(len(b)), left-int64(len(b))
			}
			return true
		})
	})
}

// aim decides where a write lands, and how much of it.
func (d *member) aim(n *node, offset, length int64, fate Fate) (at, landing int64) {
	random := d.host.m.random
	switch {
	case length == 0 || fate == Fine:
		return offset, length
	case fate == Fail || fate == Full:
		return offset, random.Int64N(blocksFor(length)) * blockSize
	}
	n.size = max(n.size, offset+length) // the filesystem believes in the write
	if fate == Drop {
		return offset, 0
	}
	count := max(blocksFor(n.size), 2)
	other := (offset/blockSize + 1 + random.Int64N(count-1)) % count
	return other*blockSize + offset%blockSize, length
}

// change runs an action that may grow a file to limit blocks.
func (d *member) change(name string, create bool, action func(n *node, limit int64) (fits bool)) error {
	v := d.volume
	n, err := v.tree.file(name)
	if create && errors.Is(err, fs.ErrNotExist) {
		if v.deleted || d.labels != (disk.Fingerprints{}) && !v.labelled() {
			return disk.ErrGone
		}
		if v.freeInodes() < v.tree.lacks(name) {
			return disk.ErrFull
		}
		n = v.tree.create(name, false)
	} else if err != nil {
		return err
	}
	if d.written[name] == nil {
		d.written[name] = n
	}
	before := n.used
	fits := action(n, before+v.m.freeBlocks(v.on, v))
	v.tree.used += n.used - before
	if !fits {
		return disk.ErrFull
	}
	return nil
}

func (d *member) Sync(names ...string) error {
	for _, name := range names {
		if err := d.doWork(disk.Flush, Op{Kind: Sync, Name: name}, func(fate Fate) error { return d.sync(name, fate) }); err != nil {
			return err
		}
	}
	return nil
}

func (d *member) sync(name string, fate Fate) error {
	n, err := d.volume.tree.find(name)
	switch written := d.written[name]; {
	case written != nil && written != n:
		return disk.ErrGone // someone else has removed it
	case err != nil:
		return err
	case fate == Fine:
		d.volume.tree.sync(name, n)
		delete(d.written, name)
	case !n.isDir:
		n.failSync()
	}
	return nil
}

func (d *member) Allocate(name string, size int64) error {
	return d.do(Op{Kind: Allocate, Name: name, Length: size}, func(Fate) error {
		lacking := d.volume.on.noAllocate
		err := d.change(name, true, func(n *node, limit int64) bool { return lacking || n.allocate(size, limit) })
		if err == nil && lacking {
			return errors.ErrUnsupported
		}
		return err
	})
}

func (d *member) Preallocate(name string, runs []disk.Run) error {
	for _, run := range runs {
		err := d.do(Op{Kind: Allocate, Name: name, Offset: run.Offset, Length: run.Length}, func(Fate) error {
			lacking := d.volume.on.noAllocate
			err := d.change(name, true, func(n *node, limit int64) bool { return lacking || n.preallocate(run, limit) })
			if err == nil && lacking {
				return errors.ErrUnsupported
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (d *member) Punch(name string, runs []disk.Run) error {
	for _, run := range runs {
		err := d.do(Op{Kind: Punch, Name: name, Offset: run.Offset, Length: run.Length}, func(Fate) error {
			if d.volume.on.noPunch {
				return errors.ErrUnsupported
			}
			return d.change(name, false, func(n *node, _ int64) bool {
				n.punch(run.Offset, run.Length)
				return true
			})
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (d *member) Size(name string) (int64, error) {
	var size int64
	err := d.do(Op{Kind: Size, Name: name}, func(Fate) error {
		n, err := d.volume.tree.file(name)
		if err == nil {
			size = n.size
		}
		return err
	})
	if err != nil {
		return 0, err
	}
	return size, nil
}

func (d *member) List(dir string) ([]string, error) {
	var names []string
	err := d.do(Op{Kind: List, Name: dir}, func(Fate) error {
		if n, err := d.volume.tree.find(dir); err != nil {
			return err
		} else if !n.isDir {
			return syscall.ENOTDIR
		}
		names = d.volume.tree.list(dir)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return names, nil
}

func (d *member) Remove(name string) error {
	return d.do(Op{Kind: Remove, Name: name}, func(Fate) error {
		t := &d.volume.tree
		switch n, err := t.find(name); {
		case errors.Is(err, fs.ErrNotExist):
		case err != nil:
			return err
		case n == top:
			return syscall.EINVAL
		case n.isDir && len(t.list(name)) > 0:
			return syscall.ENOTEMPTY
		default:
			t.change(entry{name: name})
		}
		delete(d.written, name)
		return nil
	})
}
