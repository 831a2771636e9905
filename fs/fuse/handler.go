package fuse

import (
	"log/slog"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	gofuse "github.com/hanwen/go-fuse/v2/fuse"

	"ecfs/fs"
	"ecfs/internal/base/format"
)

// forever is how long the kernel may cache a name or attributes, in seconds.
const forever = 365 * 24 * 60 * 60

// cancel is closed when the caller gets a signal. Requests finish all the same,
// as they do on a local disk.
type cancel = <-chan struct{}

// handler answers requests. Those that it lacks get ENOSYS, after which the
// kernel does without flushes, and copies ranges by itself.
type handler struct {
	gofuse.RawFileSystem
	fs      *fs.FS    // for changes
	front   *fs.Front // for reading
	kernel  *gofuse.Server
	observe func(op string, d time.Duration)
	log     *slog.Logger
	failed  <-chan struct{}
	flags   atomic.Uintptr // the mount's

	running sync.RWMutex // held shared by each request
	stopped bool

	lastComplaint atomic.Int64 // Unix time
}

func (h *handler) Init(s *gofuse.Server) { h.kernel = s }

// stop waits for the running requests, and refuses all later ones.
func (h *handler) stop() {
	h.running.Lock()
	defer h.running.Unlock()
	h.stopped = true
}

// serve runs a request. Only an error that fs meant as an errno becomes one.
func (h *handler) serve(op string, do func() error) gofuse.Status {
	// It must not wait behind stop: a request that primes the cache may be waiting for this one's page.
	running := h.running.TryRLock()
	if running {
		defer h.running.RUnlock()
	}
	if !running || h.stopped {
		return gofuse.Status(syscall.ENOTCONN)
	}
	select {
	case <-h.failed:
		return gofuse.EIO
	default:
	}
	if h.observe != nil {
		defer func(start time.Time) { h.observe(op, time.Since(start)) }(time.Now())
	}
	err := do()
	if err == nil {
		return gofuse.OK
	}
	if errno, plain := err.(syscall.Errno); plain { //nolint:errorlint // a wrapped errno is a member's, not the caller's
		return gofuse.Status(errno)
	}
	h.complain("a request failed", "request", op, "error", err)
	return gofuse.EIO
}

// complain logs at most one line a second: the kernel retries a failed read page by page.
func (h *handler) complain(message string, details ...any) {
	now := time.Now().Unix()
	before := h.lastComplaint.Swap(now)
	if before != now {
		h.log.Warn(message, details...)
	}
}

func ino(in *gofuse.InHeader) fs.Ino { return fs.Ino(in.NodeId) }

func sectors(a fs.Attr) uint64 { return uint64(a.Blocks) * (format.ElementSize / 512) }

func attr(a fs.Attr) gofuse.Attr {
	return gofuse.Attr{
		Ino: uint64(a.Ino), Mode: uint32(a.Mode), Nlink: a.Links, Owner: gofuse.Owner{Uid: a.UID, Gid: a.GID},
		Size: uint64(a.Size), Blocks: sectors(a), Blksize: format.ElementSize, Rdev: a.Device,
		Atime: uint64(a.Atime.Unix()), Atimensec: uint32(a.Atime.Nanosecond()),
		Mtime: uint64(a.Mtime.Unix()), Mtimensec: uint32(a.Mtime.Nanosecond()),
		Ctime: uint64(a.Ctime.Unix()), Ctimensec: uint32(a.Ctime.Nanosecond()),
	}
}

// validity is how long the kernel may cache what it is told of a node. A stream
// may overtake the answer to a lookup, and the kernel can only be told of nodes that it has.
func validity(a fs.Attr) (seconds uint64) {
	if a.Fleeting {
		return 1
	}
	return forever
}

func entry(a fs.Attr) gofuse.EntryOut {
	return gofuse.EntryOut{
		NodeId: uint64(a.Ino), Generation: uint64(a.Generation), EntryValid: forever, AttrValid: validity(a), Attr: attr(a),
	}
}
