// Package disk is all that ecfs asks of the machine: member directories and
// time. Both are interfaces, so that a simulator can stand in for them.
//
// No call hangs its caller for longer than a deadline, and none reaches any
// directory but the one that was opened, whatever is mounted or renamed later.
package disk

import (
	"ecfs/internal/base/format"
	"errors"
	"fmt"
	"io"
	"time"
)

var (
	// ErrTimeout means that a call missed its deadline. It may still land, and
	// the buffers of a Read or Write that failed so must never be used again.
	// Until it has ended, later calls on that Disk fail so at once.
	ErrTimeout = errors.New("no answer within the deadline")
	// ErrLate is the ErrTimeout that keeps a directory out of use while such a
	// call, of any process, may still land over something newer.
	ErrLate = fmt.Errorf("an earlier call has still not ended: %w", ErrTimeout)
	// ErrGone means that the directory that was opened is no longer at its path.
	ErrGone = errors.New("the directory is gone")
	// ErrFull means that the filesystem or a quota has no room.
	ErrFull = errors.New("no space left")
	// ErrLocked means that another process owns the directory.
	ErrLocked = errors.New("in use by another ecfs process")
	// ErrFenced means that another process has claimed the directory since this
	// one last used it. The call has changed nothing, and so will all later ones.
	ErrFenced = errors.New("another ecfs process has taken over")
	// ErrShortage means that the machine stayed out of descriptors or memory for a
	// whole deadline. It says nothing about the disk.
	ErrShortage = errors.New("the machine is out of descriptors or memory")
)

// LabelName is the file that makes a directory a member. LabelCopyName repeats it.
const (
	LabelName     = "label"
	LabelCopyName = "label.2"
)

// Identity tells one directory, on one mount of its filesystem, from all others.
type Identity struct {
	Device, Inode, Mount uint64
	// Machine tells the kernels of a Cluster apart, and is empty on this one.
	Machine string
}

// SameDevice is whether two identities are on one filesystem.
func (id Identity) SameDevice(other Identity) bool {
	return id.Machine == other.Machine && id.Device == other.Device
}

// SameDirectory is whether two identities are of one directory, through whichever mounts.
func (id Identity) SameDirectory(other Identity) bool {
	return id.SameDevice(other) && id.Inode == other.Inode
}

// The directories that ecfs makes on a member, beside the labels.
const (
	JournalDir = "journal"
	MetaDir    = "meta"
	ColumnsDir = "columns"
)

// OwnDirs lists them. The journal comes first, since without it the rest vouches for nothing.
var OwnDirs = [...]string{JournalDir, MetaDir, ColumnsDir}

// Probe is what can be learned of a path without waking its disk.
type Probe struct {
	Identity
	Ground
	// Exists is false for a missing directory whose parent exists. The other
	// fields then describe the parent's filesystem, and MountRoot is false.
	Exists bool
	// Labelled is whether LabelName or LabelCopyName is there.
	Labelled bool
	// Dirs says which of OwnDirs are there, if it is labelled.
	Dirs [len(OwnDirs)]bool
	// Size and Free are the filesystem's bytes: all, and those that this user may still take.
	Size, Free int64
	// Inodes is how many more files it can hold, or Unlimited.
	Inodes int64
}

// Unlimited is the inodes of a filesystem that does not count them.
const Unlimited = 1 << 40

// Host finds and opens member directories. Paths are absolute. It is safe for concurrent use.
type Host interface {
	// Look describes a path. It holds nothing open afterwards, and gives
	// ErrTimeout after at most two seconds, at once while an earlier Look at
	// that path still hangs.
	Look(path string) (Probe, error)
	// Make creates the directory, durably, if it is missing and its parent is
	// still on the filesystem that at describes. On another it gives ErrGone.
	Make(path string, at Probe) error
	// Open opens the directory, or gives ErrGone if it is not the one named by
	// id, ErrLate, or ErrLocked if another process is using it at this moment.
	Open(path string, id Identity, readOnly bool) (Disk, error)
	// Lock claims the directory by its device and inode against all other
	// processes, without holding anything on it. It gives ErrLocked at once,
	// also to the holder. Device and inode numbers are reused after an unmount,
	// so the lock of a member that has gone missing must be closed.
	Lock(id Identity) (io.Closer, error)
	// Scope is how far Lock reaches.
	Scope() format.Scope
	// Knock is whether a process beyond that has one of these members open for
	// writing. It takes up to a second. One that is stopped does not answer.
	Knock(paths []string) bool
	// Afford gives ErrShortage, in words for the user, if this process's limits
	// are too low for so many members.
	Afford(members int) error
	// Changes signals when the mount table has changed. It may be nil.
	Changes() <-chan struct{}
}

// Access says how a file's bytes should travel.
type Access uint8

const (
	// Cached goes through the page cache, with no read-ahead.
	Cached Access = iota
	// Direct bypasses the page cache: with O_DIRECT where that exists and the
	// buffers are aligned to 4 KiB, else by dropping cached pages before a read.
	Direct
	// Durable is Direct, and has a Write also Sync its file.
	Durable
	// Once is for reading what is cached elsewhere afterwards. It uses O_DIRECT where it can, and else is Cached.
	Once
)

// Disk is one open member directory. Names are relative, with slashes. It is
// safe for concurrent use. A missing file gives an error that is fs.ErrNotExist.
// Files and directories are made readable by their owner alone.
type Disk interface {
	// Read fills the buffers in order from offset. What lies beyond the end of
	// the file reads as zeros.
	Read(name string, offset int64, buffers [][]byte, how Access) error
	// Prefetch starts reading these runs into the cache. It is only a hint.
	Prefetch(name string, runs []Run)
	// Write writes the buffers in order from offset. It creates the file and
	// its directories where they are missing, or gives ErrGone if someone else
	// has removed both labels.
	Write(name string, offset int64, buffers [][]byte, how Access) error
	// Sync makes these files durable, with the directory entries that lead to
	// them, even if another process wrote them. A name may be a directory, or
	// "." for the member itself; that makes removals from it durable. After a
	// failure the unsynced writes may be lost, whatever later calls say.
	Sync(names ...string) error
	// Allocate creates the file if need be and takes space for its first size
	// bytes, lengthening it to that. It gives errors.ErrUnsupported where that
	// cannot be done. After ErrFull a part of the space may have been taken.
	Allocate(name string, size int64) error
	// Preallocate is Allocate for some runs that hold nothing. It also gives
	// errors.ErrUnsupported where the filesystem only pretends to take the space.
	Preallocate(name string, runs []Run) error
	// Punch gives the space of these runs back, and they read as zeros. It gives
	// errors.ErrUnsupported where that cannot be done.
	Punch(name string, runs []Run) error
	// Size is the length of a file.
	Size(name string) (int64, error)
	// List gives the sorted names in a directory, "." for the member itself.
	List(dir string) ([]string, error)
	// Remove deletes a file or an empty directory. One that is missing is no error.
	Remove(name string) error
	// Release closes every descriptor, those in use once their calls end, so that
	// the disk can be unmounted. The next call opens the path again, and gives
	// ErrGone unless it is the same directory and either copy of its label is as
	// it was when first seen or last written through this Disk. It gives ErrFenced
	// if either has a later claim. Until the next Release, no other process can
	// open the member or make a call on it.
	Release()
	// Watch has a function told of each later call but Prefetch, on the caller's goroutine.
	Watch(func(Call))
	// Busy is whether a call that missed its deadline has still not ended. It
	// may be asked after Close.
	Busy() bool
	// Close releases the directory for good, without waiting for calls that
	// hang. Later calls give ErrGone.
	Close()
}

// Run is a range of bytes in a file.
type Run struct{ Offset, Length int64 }

// Clock is time.
type Clock interface {
	Now() time.Time
	Sleep(d time.Duration)
}
