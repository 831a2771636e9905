package fuse

import (
	gofuse "github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"ecfs/fs"
	"ecfs/internal/base/format"
	"ecfs/internal/base/mounts"
)

// intoEntry makes a request of a call that gives the kernel a reference.
func intoEntry(out *gofuse.EntryOut, do func() (fs.Attr, error)) func() error {
	return func() error {
		a, err := do()
		if err == nil {
			*out = entry(a)
		}
		return err
	}
}

func (h *handler) Lookup(_ cancel, in *gofuse.InHeader, name string, out *gofuse.EntryOut) gofuse.Status {
	status := h.serve("lookup", intoEntry(out, func() (fs.Attr, error) { return h.front.Lookup(ino(in), name) }))
	if status == gofuse.ENOENT { // an entry for no inode is cached, an error is not
		out.EntryValid = forever
		return gofuse.OK
	}
	return status
}

func (h *handler) Forget(node, count uint64) {
	h.serve("forget", func() error {
		h.front.Forget(fs.Ino(node), count)
		return nil
	})
}

func (h *handler) create(op string, in *gofuse.InHeader, name string, s fs.Spec, out *gofuse.EntryOut) gofuse.Status {
	return h.addName(op, link{in.NodeId, name}, out, func() (fs.Attr, error) { return h.fs.Create(ino(in), name, s, caller(in)) })
}

func spec(fileType format.Mode, mode, umask uint32) fs.Spec {
	return fs.Spec{Mode: fileType | format.Mode(mode).Permissions(), Umask: format.Mode(umask)}
}

func (h *handler) Mknod(_ cancel, in *gofuse.MknodIn, name string, out *gofuse.EntryOut) gofuse.Status {
	s := spec(format.Mode(in.Mode).Type(), in.Mode, in.Umask)
	s.Device = in.Rdev
	return h.create("mknod", &in.InHeader, name, s, out)
}

func (h *handler) Mkdir(_ cancel, in *gofuse.MkdirIn, name string, out *gofuse.EntryOut) gofuse.Status {
	return h.create("mkdir", &in.InHeader, name, spec(format.TypeDir, in.Mode, in.Umask), out)
}

func (h *handler) Symlink(_ cancel, in *gofuse.InHeader, target, name string, out *gofuse.EntryOut) gofuse.Status {
	return h.create("symlink", in, name, fs.Spec{Mode: format.TypeSymlink, Target: target}, out)
}

func (h *handler) Create(_ cancel, in *gofuse.CreateIn, name string, out *gofuse.CreateOut) gofuse.Status {
	out.OpenFlags = openFlags
	defer h.opened(in, out)
	return h.create("create", &in.InHeader, name, spec(format.TypeRegular, in.Mode, in.Umask), &out.EntryOut)
}

// opened follows a request that opens what it makes.
func (h *handler) opened(in *gofuse.CreateIn, out *gofuse.CreateOut) {
	h.front.Opening(fs.Ino(out.NodeId), nil, mappable(in.Flags))
}

func (h *handler) Tmpfile(_ cancel, in *gofuse.CreateIn, out *gofuse.CreateOut) gofuse.Status {
	out.OpenFlags = openFlags
	defer h.opened(in, out)
	return h.serve("tmpfile", intoEntry(&out.EntryOut, func() (fs.Attr, error) {
		return h.fs.CreateUnnamed(ino(&in.InHeader), spec(format.TypeRegular, in.Mode, in.Umask), caller(&in.InHeader))
	}))
}

func (h *handler) Link(_ cancel, in *gofuse.LinkIn, name string, out *gofuse.EntryOut) gofuse.Status {
	return h.addName("link", link{in.NodeId, name}, out, func() (fs.Attr, error) {
		return h.fs.Link(fs.Ino(in.Oldnodeid), ino(&in.InHeader), name)
	})
}

func (h *handler) Unlink(_ cancel, in *gofuse.InHeader, name string) gofuse.Status {
	return h.changeNames("unlink", func() error { return h.fs.Unlink(ino(in), name) }, link{in.NodeId, name})
}

func (h *handler) Rmdir(_ cancel, in *gofuse.InHeader, name string) gofuse.Status {
	return h.changeNames("rmdir", func() error { return h.fs.Rmdir(ino(in), name) }, link{in.NodeId, name})
}

func (h *handler) Rename(_ cancel, in *gofuse.RenameIn, oldName, newName string) gofuse.Status {
	from, to, mode := link{in.NodeId, oldName}, link{in.Newdir, newName}, fs.RenameMode(in.Flags&^unix.RENAME_WHITEOUT)
	var whiteout *fs.Caller
	if in.Flags&unix.RENAME_WHITEOUT != 0 {
		whiteout = new(caller(&in.InHeader))
	}
	return h.changeNames("rename", func() error {
		err := h.fs.RenameLeaving(fs.Ino(from.dir), oldName, fs.Ino(to.dir), newName, mode, whiteout)
		if err != nil || from.dir == to.dir {
			return err
		}
		h.dropListing(to)
		if mode == fs.Exchange {
			h.dropListing(from)
		}
		return nil
	}, from, to)
}

// dropListing makes the kernel list a directory that has moved afresh, or it
// would go on giving the old parent for "..".
func (h *handler) dropListing(moved link) {
	a, err := h.fs.Lookup(fs.Ino(moved.dir), moved.name)
	if err != nil {
		return
	}
	h.fs.Forget(a.Ino, 1)
	if a.Mode.IsDir() {
		h.kernel.InodeNotify(uint64(a.Ino), 0, 0)
	}
}

// OpenDir tells a kernel that can do without it to send no more. It then caches as the flags would have told it to.
func (h *handler) OpenDir(_ cancel, in *gofuse.OpenIn, out *gofuse.OpenOut) gofuse.Status {
	if h.kernel.KernelSettings().Flags64()&gofuse.CAP_NO_OPENDIR_SUPPORT != 0 && !mounts.Flags(h.flags.Load()).Has(mounts.AccessTimes) {
		return gofuse.ENOSYS
	}
	return h.serve("open", func() error {
		if !h.mustSeeRead(in, true) {
			out.OpenFlags = gofuse.FOPEN_KEEP_CACHE | gofuse.FOPEN_CACHE_DIR
		}
		return nil
	})
}

// The least room that an entry takes in each kind of listing.
const (
	direntSize     = 32
	direntPlusSize = 160
)

func dirent(e fs.DirEntry) gofuse.DirEntry {
	return gofuse.DirEntry{Name: e.Name, Ino: uint64(e.Ino), Mode: uint32(e.Type), Off: uint64(e.Next)}
}

func (h *handler) ReadDir(_ cancel, in *gofuse.ReadIn, out *gofuse.DirEntryList) gofuse.Status {
	return h.serve("readdir", func() error {
		h.fs.Accessed(ino(&in.InHeader), h.atimeRule(in.Flags, true))
		entries, err := h.front.ReadDir(ino(&in.InHeader), fs.Cursor(in.Offset), int(in.Size/direntSize))
		for _, e := range entries {
			if !out.AddDirEntry(dirent(e)) {
				break
			}
		}
		return err
	})
}

func (h *handler) ReadDirPlus(_ cancel, in *gofuse.ReadIn, out *gofuse.DirEntryList) gofuse.Status {
	return h.serve("readdir", func() error {
		h.fs.Accessed(ino(&in.InHeader), h.atimeRule(in.Flags, true))
		entries, err := h.front.ReadDir(ino(&in.InHeader), fs.Cursor(in.Offset), int(in.Size/direntPlusSize))
		if err != nil {
			return err
		}
		for _, e := range entries {
			slot := out.AddDirLookupEntry(dirent(e))
			if slot == nil {
				break
			}
			if e.IsDot() {
				continue
			}
			// A name whose inode cannot be read is listed bare; its lookup gives the error.
			a, err := h.front.Ref(e.Ino)
			if err == nil {
				*slot = entry(a)
			}
		}
		return nil
	})
}

func (h *handler) Readlink(_ cancel, in *gofuse.InHeader) (target []byte, status gofuse.Status) {
	status = h.serve("readlink", func() error {
		text, err := h.front.Readlink(ino(in))
		target = []byte(text)
		h.fs.Accessed(ino(in), h.atimeRule(0, false))
		return err
	})
	return target, status
}
