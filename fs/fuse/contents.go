package fuse

import (
	"errors"
	"syscall"

	gofuse "github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"ecfs/fs"
	"ecfs/internal/base/format"
)

// openFlags must lack FOPEN_NOFLUSH, with which close would neither hand over
// the stores to a mapping nor report those that failed.
const openFlags = gofuse.FOPEN_KEEP_CACHE

// coherentProtocol is the first version whose kernels drop the cached pages that an uncached
// write changes. With others, readers would see zeros for what was appended to a cached page.
const coherentProtocol = 39

// mappable is whether a descriptor with these flags allows a shared mapping that stores.
func mappable(flags uint32) bool { return flags&unix.O_ACCMODE == unix.O_RDWR }

// Open must never give ENOSYS, which would end opens for the whole mount. It alone
// can keep a shared mapping from changing the cached pages of a file that must not change.
func (h *handler) Open(_ cancel, in *gofuse.OpenIn, out *gofuse.OpenOut) gofuse.Status {
	out.OpenFlags = openFlags
	return h.serve("open", func() error {
		var primer fs.Primer
		switch {
		case h.mustSeeRead(in, false):
			out.OpenFlags &^= gofuse.FOPEN_KEEP_CACHE
		case in.Flags&(unix.O_ACCMODE|unix.O_DIRECT|unix.O_TRUNC) == unix.O_RDONLY:
			primer = kernelCache{h.kernel}
		}
		h.front.Opening(ino(&in.InHeader), primer, mappable(in.Flags))
		if in.Flags&unix.O_ACCMODE == unix.O_RDONLY {
			return nil
		}
		flags, err := h.front.MayWrite(ino(&in.InHeader), in.Flags&unix.O_APPEND != 0)
		if flags&format.AppendOnly != 0 && mappable(in.Flags) && h.kernel.KernelSettings().Minor >= coherentProtocol {
			out.OpenFlags |= gofuse.FOPEN_DIRECT_IO // which allows no shared mapping
		}
		return err
	})
}

// Flush is asked once. After that, a close costs no round trip.
func (h *handler) Flush(cancel, *gofuse.FlushIn) gofuse.Status { return gofuse.ENOSYS }

// read gives the parts of its reply. If giveBack is not nil, they are on loan, so
// that the kernel copies them straight from where they were verified.
func (h *handler) read(in *gofuse.ReadIn, buf []byte) (parts [][]byte, giveBack func(), status gofuse.Status) {
	status = h.serve("read", func() error {
		defer h.fs.Accessed(ino(&in.InHeader), h.atimeRule(in.Flags, false))
		parts, giveBack = h.front.Borrow(ino(&in.InHeader), int64(in.Size), int64(in.Offset))
		if parts != nil {
			return nil
		}
		count, err := h.front.Read(ino(&in.InHeader), buf, int64(in.Offset))
		if err == nil {
			parts = [][]byte{buf[:count]}
		}
		return err
	})
	return parts, giveBack, status
}

func (h *handler) Write(_ cancel, in *gofuse.WriteIn, data []byte) (written uint32, status gofuse.Status) {
	status = h.serveEdit("write", &in.InHeader, in.WriteFlags&gofuse.WRITE_KILL_SUIDGID != 0, func(by *fs.Caller) error {
		count, err := h.fs.Write(ino(&in.InHeader), data, int64(in.Offset), by)
		written = uint32(count)
		switch mapped := in.WriteFlags&gofuse.WRITE_CACHE != 0; {
		case mapped && err != nil: // the kernel would take a short write of these for a whole one
			h.complain("stores to a shared mapping could not be kept", "inode", in.NodeId, "error", err)
			if errors.Is(err, syscall.EPERM) { // or readers would go on seeing them in an immutable file
				go h.kernel.InodeNotify(in.NodeId, 0, 0) // it waits for this reply
			}
		case count > 0:
			return nil
		}
		return err
	})
	return written, status
}

// serveEdit runs a request that may clear setuid and setgid, but whose reply has
// no attributes. The kernel must then be told, or it would go on running the file
// under the mode that it has cached.
func (h *handler) serveEdit(op string, in *gofuse.InHeader, losesPrivileges bool, do func(by *fs.Caller) error) gofuse.Status {
	return h.changeInode(op, in, func() error {
		by := unprivileged(in, losesPrivileges)
		if by != nil {
			if a, err := h.fs.GetAttr(ino(in)); err == nil && a.Mode&(syscall.S_ISUID|syscall.S_ISGID) != 0 {
				defer h.dropAttributes(in.NodeId)
			}
		}
		return do(by)
	})
}

func (h *handler) Fallocate(_ cancel, in *gofuse.FallocateIn) gofuse.Status {
	a := fs.Allocation{KeepSize: in.Mode&unix.FALLOC_FL_KEEP_SIZE != 0}
	switch in.Mode &^ unix.FALLOC_FL_KEEP_SIZE {
	case 0:
		a.Reserve = true
	case unix.FALLOC_FL_PUNCH_HOLE:
		a.Zero = true
	case unix.FALLOC_FL_ZERO_RANGE:
		a.Zero, a.Reserve = true, true
	default:
		return gofuse.ENOTSUP
	}
	// Unlike a write, it does not say whether its caller may keep them.
	by := caller(&in.InHeader)
	now, _ := h.fs.GetAttr(ino(&in.InHeader)) // the request gives the error
	loses := now.Mode&(syscall.S_ISUID|syscall.S_ISGID) != 0 && by.Identified().UID != 0
	return h.serveEdit("fallocate", &in.InHeader, loses, func(by *fs.Caller) error {
		return h.fs.Allocate(ino(&in.InHeader), int64(in.Offset), int64(in.Length), a, by)
	})
}

func (h *handler) Lseek(_ cancel, in *gofuse.LseekIn, out *gofuse.LseekOut) gofuse.Status {
	return h.serve("lseek", func() error {
		offset, err := h.front.Find(ino(&in.InHeader), int64(in.Offset), in.Whence == unix.SEEK_DATA)
		out.Offset = uint64(offset)
		return err
	})
}

func (h *handler) Fsync(cancel, *gofuse.FsyncIn) gofuse.Status { return h.serve("fsync", h.fs.Sync) }

func (h *handler) FsyncDir(cancel, *gofuse.FsyncIn) gofuse.Status { return h.serve("fsync", h.fs.Sync) }

func (h *handler) StatFs(_ cancel, _ *gofuse.InHeader, out *gofuse.StatfsOut) gofuse.Status {
	return h.serve("statfs", func() error {
		u := h.fs.Usage()
		free := uint64(max(u.Free, 0))
		*out = gofuse.StatfsOut{
			Bsize: format.ElementSize, Frsize: format.ElementSize, NameLen: format.MaxName,
			Blocks: uint64(u.Total), Bfree: free, Bavail: free,
			Files: uint64(u.Inodes) + free, Ffree: free, // there is no fixed number: one for each free block
		}
		return nil
	})
}
