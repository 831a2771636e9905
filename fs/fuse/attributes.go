package fuse

import (
	"syscall"
	"time"

	gofuse "github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"ecfs/fs"
	"ecfs/internal/base/format"
)

func (h *handler) GetAttr(_ cancel, in *gofuse.GetAttrIn, out *gofuse.AttrOut) gofuse.Status {
	return h.serve("getattr", func() error {
		a, err := h.front.GetAttr(ino(&in.InHeader))
		*out = gofuse.AttrOut{AttrValid: validity(a), Attr: attr(a)}
		return err
	})
}

func (h *handler) Statx(_ cancel, in *gofuse.StatxIn, out *gofuse.StatxOut) gofuse.Status {
	moment := func(t time.Time) gofuse.SxTime {
		return gofuse.SxTime{Sec: uint64(t.Unix()), Nsec: uint32(t.Nanosecond())}
	}
	return h.serve("getattr", func() error {
		a, err := h.front.GetAttr(ino(&in.InHeader))
		*out = gofuse.StatxOut{AttrValid: validity(a), Statx: gofuse.Statx{
			Mask: unix.STATX_BASIC_STATS | unix.STATX_BTIME,
			Ino:  uint64(a.Ino), Mode: uint16(a.Mode), Nlink: a.Links, Uid: a.UID, Gid: a.GID,
			Size: uint64(a.Size), Blocks: sectors(a), Blksize: format.ElementSize,
			RdevMajor: unix.Major(uint64(a.Device)), RdevMinor: unix.Minor(uint64(a.Device)),
			Atime: moment(a.Atime), Mtime: moment(a.Mtime), Ctime: moment(a.Ctime), Btime: moment(a.Birth),
		}}
		return err
	})
}

func (h *handler) SetAttr(_ cancel, in *gofuse.SetAttrIn, out *gofuse.AttrOut) gofuse.Status {
	c := change(in)
	size, truncates := in.GetSize()
	c.Truncated = truncates
	if c.Mtime != nil && !c.MtimeNow && !truncates {
		h.flushMappings(&in.InHeader)
	}
	return h.changeInode("setattr", &in.InHeader, func() error {
		if truncates {
			by := unprivileged(&in.InHeader, in.Valid&gofuse.FATTR_KILL_SUIDGID != 0)
			if err := h.fs.Truncate(ino(&in.InHeader), int64(size), by); err != nil {
				return err
			}
		}
		a, err := h.fs.SetAttr(ino(&in.InHeader), c, caller(&in.InHeader))
		*out = gofuse.AttrOut{AttrValid: forever, Attr: attr(a)}
		return err
	})
}

// flushMappings makes the kernel hand over what was stored to a file's shared
// mappings, which would otherwise come later and undo a time that is being set.
// It waits for other requests, so it must run outside of serve.
func (h *handler) flushMappings(in *gofuse.InHeader) {
	if h.fs.MayBeMapped(ino(in)) {
		h.kernel.InodeNotify(in.NodeId, 0, 0)
	}
}

func change(in *gofuse.SetAttrIn) fs.Attributes {
	c := fs.Attributes{
		AtimeNow: in.Valid&gofuse.FATTR_ATIME_NOW != 0,
		MtimeNow: in.Valid&gofuse.FATTR_MTIME_NOW != 0,
		Chown:    in.Valid&^(gofuse.FATTR_FH|gofuse.FATTR_CTIME|gofuse.FATTR_KILL_SUIDGID) == 0,
	}
	if mode, ok := in.GetMode(); ok {
		c.Permissions = new(format.Mode(mode))
	}
	if uid, ok := in.GetUID(); ok {
		c.UID = &uid
	}
	if gid, ok := in.GetGID(); ok {
		c.GID = &gid
	}
	if t, ok := in.GetATime(); ok {
		c.Atime = &t
	}
	if t, ok := in.GetMTime(); ok {
		c.Mtime = &t
	}
	return c
}

// serveSized runs a request whose caller may only be asking for the size.
func (h *handler) serveSized(op string, dest []byte, do func() ([]byte, error)) (size uint32, status gofuse.Status) {
	status = h.serve(op, func() error {
		value, err := do()
		size = uint32(len(value))
		copy(dest, value)
		if err == nil && len(dest) < len(value) {
			return syscall.ERANGE
		}
		return err
	})
	return size, status
}

func (h *handler) GetXAttr(_ cancel, in *gofuse.InHeader, name string, dest []byte) (uint32, gofuse.Status) {
	return h.serveSized("getxattr", dest, func() ([]byte, error) { return h.front.GetXattr(ino(in), name) })
}

func (h *handler) ListXAttr(_ cancel, in *gofuse.InHeader, dest []byte) (uint32, gofuse.Status) {
	return h.serveSized("listxattr", dest, func() (list []byte, err error) {
		names, err := h.front.ListXattr(ino(in), caller(in))
		for _, name := range names {
			list = append(append(list, name...), 0)
		}
		return list, err
	})
}

func (h *handler) SetXAttr(_ cancel, in *gofuse.SetXAttrIn, name string, value []byte) gofuse.Status {
	return h.changeInode("setxattr", &in.InHeader, func() error {
		return h.fs.SetXattr(ino(&in.InHeader), name, value, fs.XattrMode(in.Flags), caller(&in.InHeader))
	})
}

func (h *handler) RemoveXAttr(_ cancel, in *gofuse.InHeader, name string) gofuse.Status {
	return h.changeInode("removexattr", in, func() error { return h.fs.RemoveXattr(ino(in), name) })
}
