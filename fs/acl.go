package fs

import (
	"bytes"
	"encoding/binary"
	"syscall"

	"ecfs/internal/base/format"
)

// The extended attributes that hold POSIX ACLs.
const (
	AccessACL  = "system.posix_acl_access"
	DefaultACL = "system.posix_acl_default"
)

// isACL is whether an extended attribute's name is that of an ACL.
func isACL(name string) bool { return name == AccessACL || name == DefaultACL }

// An ACL is kept as Linux passes it: a version of four bytes, then entries of a
// tag and permissions of two bytes each and an id of four, all little-endian.
const (
	aclVersion    = 2
	aclHeaderSize = 4
	aclEntrySize  = 8

	tagOwner      = 0x01
	tagNamedUser  = 0x02
	tagGroup      = 0x04
	tagNamedGroup = 0x08
	tagMask       = 0x10
	tagOther      = 0x20
)

// acl is a valid ACL that may be changed.
type acl struct {
	encoded []byte
	// classes points at the permissions that the mode mirrors: those of others,
	// of the mask or else the group, and of the owner.
	classes  [3]*byte
	extended bool // it says more than a mode can
}

func parseACL(value []byte) (a acl, ok bool) {
	if len(value)%aclEntrySize != aclHeaderSize || binary.LittleEndian.Uint32(value) != aclVersion {
		return a, false
	}
	a.encoded = bytes.Clone(value)
	var seen, last uint16
	for e := a.encoded[aclHeaderSize:]; len(e) > 0; e = e[aclEntrySize:] {
		tag := binary.LittleEndian.Uint16(e)
		switch tag {
		case tagOther:
			a.classes[0] = &e[2]
		case tagGroup, tagMask:
			a.classes[1] = &e[2]
		case tagOwner:
			a.classes[2] = &e[2]
		case tagNamedUser, tagNamedGroup:
		default:
			return a, false
		}
		named := tag == tagNamedUser || tag == tagNamedGroup
		if tag < last || tag == last && !named || binary.LittleEndian.Uint16(e[2:]) > 7 {
			return a, false
		}
		seen, last = seen|tag, tag
	}
	const required = tagOwner | tagGroup | tagOther
	a.extended = seen != required
	return a, seen&required == required && (!a.extended || seen&tagMask != 0)
}

func (a acl) mode() (m format.Mode) {
	for i, permissions := range a.classes {
		m |= format.Mode(*permissions) << (3 * i)
	}
	return m
}

func (a acl) setMode(m format.Mode) {
	for i, permissions := range a.classes {
		*permissions = byte(m >> (3 * i) & 7)
	}
}

// storedACL reads one of a node's ACLs, if it exists.
func (f *FS) storedACL(n *node, name string) (xattr, acl, error) {
	x, err := f.xattr(n, name)
	if err != nil || !x.exists {
		return x, acl{}, err
	}
	a, ok := parseACL(x.value)
	if !ok {
		return x, a, corruption("inode %d has a malformed ACL", n.ino)
	}
	return x, a, nil
}

func (f *FS) setACL(x xattr, value []byte, by Caller) error {
	n := x.node
	a, ok := parseACL(value)
	switch {
	case n.Mode.Type() == format.TypeSymlink:
		return syscall.EOPNOTSUPP
	case len(value) == 0 || len(value) == aclHeaderSize:
		f.deleteXattr(x)
	case !ok:
		return syscall.EINVAL
	case x.name == DefaultACL && !n.Mode.IsDir():
		return syscall.EACCES
	case x.name == DefaultACL:
		f.putXattr(x, a.encoded)
	default:
		if n.Mode&syscall.S_ISGID != 0 && !by.mayKeepSetgid(n) {
			n.Mode &^= syscall.S_ISGID
		}
		f.setAccess(x, a)
	}
	return nil
}

// setAccess gives a node an access ACL, and the mode that goes with it.
func (f *FS) setAccess(x xattr, a acl) {
	x.node.Mode = x.node.Mode&^0o777 | a.mode()
	if a.extended {
		f.putXattr(x, a.encoded)
	} else {
		f.deleteXattr(x)
	}
}

// chmodACL keeps an access ACL in step with a new mode.
func (f *FS) chmodACL(n *node, m format.Mode) error {
	x, a, err := f.storedACL(n, AccessACL)
	if err == nil && x.exists {
		a.setMode(m)
		f.putXattr(x, a.encoded)
	}
	return err
}

// inheritACL limits a new node's mode by its directory's default ACL, or else by
// the umask.
func (f *FS) inheritACL(parent, n *node, umask format.Mode) error {
	inherited, a, err := f.storedACL(parent, DefaultACL)
	if err != nil {
		return err
	}
	if !inherited.exists {
		n.Mode &^= umask & 0o777
		return nil
	}
	if n.Mode.IsDir() {
		f.putXattr(xattr{node: n, name: DefaultACL}, bytes.Clone(inherited.value))
	}
	a.setMode(a.mode() & n.Mode)
	f.setAccess(xattr{node: n, name: AccessACL}, a)
	return nil
}
