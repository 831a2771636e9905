package disk

import (
	"errors"
	"fmt"
	"path"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// maxLinked bounds the memory of durable entries. Forgetting costs only a directory's fsync.
	maxLinked = 1 << 13
)

var errUnlinked = fmt.Errorf("removed or replaced by someone else: %w", ErrGone)

func (d *osDisk) sync(c *call) result {
	var dirs []string
	atOnce := 1
	if len(c.names) > 1 {
		atOnce = max(1, d.host.fileShare()/2)
	}
	for batch := range slices.Chunk(c.names, atOnce) {
		named, err := d.syncFiles(c, batch)
		if err != nil {
			return result{err: err}
		}
		dirs = append(dirs, named...)
	}
	return result{err: d.syncEntries(c, dirs)}
}

// syncFiles flushes the files among names, and gives back the directories.
func (d *osDisk) syncFiles(c *call, names []string) (dirs []string, err error) {
	c.files = c.files[:0]
	defer func() {
		for _, f := range c.files {
			d.putFile(c.root, f)
		}
	}()
	for _, name := range names {
		f, err := d.getFile(c.root, name, false)
		switch {
		case err == nil:
			c.files = append(c.files, f)
		case errors.Is(err, unix.EISDIR):
			dirs = append(dirs, name)
		default:
			return nil, failure("sync", d.path, name, err)
		}
	}
	if len(c.files) > 1 {
		for _, f := range c.files {
			// This only starts the write-back, and leaves its errors for flush to find.
			_ = unix.SyncFileRange(f.fd, 0, 0, unix.SYNC_FILE_RANGE_WRITE)
		}
	}
	for _, f := range c.files {
		if err := d.flush(c.root, f); err != nil {
			return nil, failure("sync", d.path, f.name, err)
		}
	}
	return dirs, nil
}

// flush makes a file's contents durable. The kernel reports a failure once;
// here it sticks to the name, so that everyone who wrote there hears of it.
func (d *osDisk) flush(r *root, f *file) error {
	f.flushMu.Lock()
	defer f.flushMu.Unlock()
	f.dirty.Store(false)
	err := retry(func() error { return unix.Fdatasync(f.fd) })
	if err == nil {
		err = d.checkLinked(r, f)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if err == nil {
		return d.lost[f.name]
	}
	if isShortage(err) {
		err = errors.New(err.Error()) // pages may be lost all the same, so it must not be tried again
	}
	f.leaving = true
	if !f.removed {
		d.lost[f.name] = err
	}
	return err
}

// checkLinked fails if someone else has taken the file from its name.
func (d *osDisk) checkLinked(r *root, f *file) error {
	// Asking for the inode alone matters: once a file's times have been read,
	// its next write stamps finer ones, which dirties the inode every time.
	var info unix.Statx_t
	err := retry(func() error {
		_, _, errno := unix.Syscall6(unix.SYS_STATX, uintptr(r.fd), uintptr(unsafe.Pointer(f.cName)),
			unix.AT_SYMLINK_NOFOLLOW, unix.STATX_INO, uintptr(unsafe.Pointer(&info)), 0)
		if errno != 0 {
			return errno
		}
		return nil
	})
	if err == nil && info.Ino == f.inode {
		return nil
	} else if err != nil && !errors.Is(err, unix.ENOENT) {
		return err
	}
	d.nameMu.RLock() // waits out a Remove of this Disk's own
	defer d.nameMu.RUnlock()
	d.mu.Lock()
	defer d.mu.Unlock()
	if f.removed {
		return nil
	}
	return errUnlinked
}

// syncEntries syncs dirs, and every directory with an entry on the way to the
// call's names that is not known to be durable.
func (d *osDisk) syncEntries(c *call, dirs []string) error {
	var entries []string
	d.mu.Lock()
	relinks := d.relinks
	for _, name := range c.names {
		for ; name != "." && !d.linked[name]; name = path.Dir(name) {
			entries = append(entries, name)
			dirs = append(dirs, path.Dir(name))
		}
	}
	d.mu.Unlock()
	if len(dirs) == 0 {
		return nil
	}
	slices.Sort(dirs)
	for _, name := range slices.Compact(dirs) {
		dir, err := d.openDir(c.root, name, false)
		if err == nil {
			err = syncDir(dir)
			closeFD(dir)
		}
		if err != nil {
			return failure("sync", d.path, name, err)
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.linked) > maxLinked {
		clear(d.linked)
	} else if d.relinks == relinks { // else an entry may have changed behind its directory's fsync
		for _, name := range entries {
			d.linked[name] = true
		}
	}
	return nil
}

func syncDir(dir int) error {
	err := retry(func() error { return unix.Fsync(dir) })
	if errors.Is(err, unix.EINVAL) { // some network filesystems have no such thing, and need none
		return nil
	}
	return err
}

func (d *osDisk) entryChanged(name string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.relinks++
	delete(d.linked, name)
}
