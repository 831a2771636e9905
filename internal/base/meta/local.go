package meta

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"ecfs/internal/base/format"
)

// An index's directory may hold other things. Only these names are the index's.
const (
	ownPrefix   = "ecfs-index."
	storeName   = ownPrefix + "badger"
	sealName    = ownPrefix + "seal"
	witnessName = ownPrefix + "witness"
)

// localDir is an index's directory, locked against other users of it.
type localDir struct {
	path   string
	pool   format.PoolID
	handle *os.File
}

func lockDir(path string, pool format.PoolID) (*localDir, error) {
	path, err := filepath.Abs(path) // a daemon changes its working directory
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, err
	}
	handle, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	d := &localDir{path, pool, handle}
	if err = unix.Flock(int(handle.Fd()), unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		err = errors.New("it is in use by another process; stop that one, or choose another directory")
	}
	if err == nil {
		err = d.makePrivate()
	}
	if err != nil {
		return nil, errors.Join(err, handle.Close())
	}
	return d, nil
}

// makePrivate leaves the mode of a directory that serves others too. What the
// index puts there is private by its own mode.
func (d *localDir) makePrivate() error {
	names, err := d.handle.Readdirnames(0)
	if err != nil || slices.ContainsFunc(names, func(name string) bool { return !strings.HasPrefix(name, ownPrefix) }) {
		return err
	}
	if err := d.handle.Chmod(0o700); !errors.Is(err, unix.EPERM) {
		return err
	}
	return nil // somebody else's, but it may be writable
}

// unlock does not leave it to closing, as a child that is being started has a copy of the descriptor.
func (d *localDir) unlock() error {
	return errors.Join(unix.Flock(int(d.handle.Fd()), unix.LOCK_UN), d.handle.Close())
}

func (d *localDir) join(name string) string { return filepath.Join(d.path, name) }

// load tells whether the file is there, whole and this pool's.
func (d *localDir) load(name string, r format.Record) bool {
	b, err := os.ReadFile(d.join(name))
	return err == nil && format.UnmarshalLocal(b, d.pool, r) == nil
}

// save replaces a file atomically and durably.
func (d *localDir) save(name string, r format.Record) error {
	draft := d.join(name + ".new")
	if err := os.RemoveAll(draft); err != nil {
		return err
	}
	f, err := os.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = f.Write(format.MarshalLocal(d.pool, r))
	if err := errors.Join(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	if err := os.Rename(draft, d.join(name)); err != nil {
		return err
	}
	return d.handle.Sync()
}

// remove deletes a file or directory durably, if it is there.
func (d *localDir) remove(name string) error {
	if err := os.RemoveAll(d.join(name)); err != nil {
		return err
	}
	return d.handle.Sync()
}

// Badger writes through mappings, so a full disk kills the process.
const (
	// writeReserve is room for two memory tables and the compactions they cause.
	writeReserve = 128 << 20
	// openReserve is room to open Badger, or to close it with its tables flushed.
	openReserve = 32 << 20
	// fileReserve is the same in inodes.
	fileReserve = 64
)

// needRoom gives ErrIndexFull unless so many bytes are free.
func (d *localDir) needRoom(bytes int64) error {
	var st unix.Statfs_t
	if err := unix.Fstatfs(int(d.handle.Fd()), &st); err != nil {
		return os.NewSyscallError("statfs", err)
	}
	// A total of zero means that the filesystem sets no limit.
	free := st.Bavail * uint64(st.Frsize)
	if st.Blocks > 0 && free < uint64(bytes) || st.Files > 0 && st.Ffree < fileReserve {
		return fmt.Errorf("%w: %s needs %d MiB and %d inodes free; make room there, or choose another directory",
			ErrIndexFull, d.path, bytes>>20, fileReserve)
	}
	return nil
}
