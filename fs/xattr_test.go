package fs_test

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"ecfs/fs"
	"ecfs/fs/fstest"
	"ecfs/internal/base/format"
)

func TestXattrLimits(t *testing.T) {
	r := newRig(t, fstest.Options{})
	ino := r.file("f", nil)
	set := func(name string, size int) error { return r.FS.SetXattr(ino, name, make([]byte, size), 0, root) }
	r.fails(set("user.big", 64<<10+1), syscall.E2BIG)
	r.fails(set("user."+strings.Repeat("x", 251), 0), syscall.ERANGE)
	r.fails(set("user.", 0), syscall.EINVAL)
	r.fails(set("system.other", 0), syscall.EOPNOTSUPP)
	for i := range 256 {
		r.ok(set(fmt.Sprintf("user.%0250d", i), 0))
	}
	r.fails(set("user.more", 0), syscall.ENOSPC)
	r.ok(set(fmt.Sprintf("user.%0250d", 0), 64<<10))
}

func TestOnlyRootListsTrustedAttributes(t *testing.T) {
	r := newRig(t, fstest.Options{})
	r.ok(r.FS.SetXattr(fs.Root, "trusted.a", nil, 0, root))
	r.ok(r.FS.SetXattr(fs.Root, "user.a", nil, 0, root))
	for uid, want := range []string{"trusted.a user.a", "user.a"} {
		names, err := r.FS.ListXattr(fs.Root, fs.Caller{UID: uint32(uid)})
		r.ok(err)
		equal(r, "names", strings.Join(names, " "), want)
	}
}

// An ACL that is accepted decides the mode, and is inherited as it decided it.
func FuzzACL(f *testing.F) {
	const header, owner, user = "\x02\x00\x00\x00", "\x01\x00\x06\x00....", "\x02\x00\x07\x00...."
	const group, mask, other = "\x04\x00\x04\x00....", "\x10\x00\x05\x00....", "\x20\x00\x01\x00...."
	for _, entries := range []string{owner + group + other, owner + user + group + mask + other, owner + user + group + other, other + owner, "x"} {
		f.Add([]byte(header + entries))
	}
	f.Fuzz(func(t *testing.T, acl []byte) {
		if len(acl) <= len(header) || len(acl) > 64<<10 {
			return
		}
		r := newRig(t, fstest.Options{})
		if err := r.FS.SetXattr(fs.Root, fs.AccessACL, acl, 0, root); err != nil {
			r.fails(err, syscall.EINVAL)
			equal(r, "mode after a refusal", r.stat(fs.Root).Mode, folder.Mode)
			return
		}
		r.ok(r.FS.SetXattr(fs.Root, fs.DefaultACL, acl, 0, root))
		heir := r.make(fs.Root, "d", fs.Spec{Mode: format.TypeDir | 0o777, Umask: 0o777})
		equal(r, "inherited mode", r.stat(heir).Mode, r.stat(fs.Root).Mode)
	})
}
