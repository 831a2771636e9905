package format

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"path"
	"syscall"
	"testing"
	"time"

	"ecfs/fs"
	"ecfs/internal/base/format"
)

// entry is all that a program can learn about one name. It has types of its own,
// since the archives spell out its fields.
type entry struct {
	Path                          string // escaped
	Ino, Cursor                   uint64
	Mode, UID, GID, Links, Device uint32
	Size, Blocks                  int64
	Atime, Mtime, Ctime, Birth    string
	Target                        string            `json:",omitempty"`
	Xattrs                        map[string]string `json:",omitempty"` // the SHA-256 of each value
	// Data is the start and end of each range that is no hole.
	Data [][2]int64 `json:",omitempty"`
	// Lost is the offsets of the elements that give EIO.
	Lost []int64 `json:",omitempty"`
	// SHA256 covers Data, without Lost.
	SHA256 string `json:",omitempty"`
}

// list describes a whole tree, depth first and in the order of its listings.
func list(t *testing.T, tree *fs.FS) []entry {
	t.Helper()
	return describe(t, tree, "/", must(tree.Lookup(fs.Root, "."))(t), 0)
}

func describe(t *testing.T, tree *fs.FS, name string, a fs.Attr, cursor fs.Cursor) []entry {
	defer tree.Forget(a.Ino, 1)
	stamp := func(at time.Time) string { return at.UTC().Format(time.RFC3339Nano) }
	e := entry{
		Path: fs.Escape(name), Ino: uint64(a.Ino), Cursor: uint64(cursor), Mode: uint32(a.Mode), UID: a.UID, GID: a.GID,
		Links: a.Links, Device: a.Device, Size: a.Size, Blocks: int64(a.Blocks),
		Atime: stamp(a.Atime), Mtime: stamp(a.Mtime), Ctime: stamp(a.Ctime), Birth: stamp(a.Birth),
	}
	for _, xattr := range must(tree.ListXattr(a.Ino, fs.Caller{}))(t) {
		if e.Xattrs == nil {
			e.Xattrs = map[string]string{}
		}
		sum := sha256.Sum256(must(tree.GetXattr(a.Ino, xattr))(t))
		e.Xattrs[xattr] = hex.EncodeToString(sum[:])
	}
	var below []entry
	switch a.Mode.Type() {
	case format.TypeSymlink:
		e.Target = must(tree.Readlink(a.Ino))(t)
	case format.TypeRegular:
		e.readContents(t, tree)
	case format.TypeDir:
		for _, d := range must(tree.ReadDir(a.Ino, 0, 1<<10))(t) {
			if !d.IsDot() {
				// Looking the name up proves that its hash is still the same.
				below = append(below, describe(t, tree, path.Join(name, d.Name), must(tree.Lookup(a.Ino, d.Name))(t), d.Next)...)
			}
		}
	}
	return append([]entry{e}, below...)
}

func (e *entry) readContents(t *testing.T, tree *fs.FS) {
	ino, sum := fs.Ino(e.Ino), sha256.New()
	var read func(start, end int64)
	read = func(start, end int64) {
		data := make([]byte, end-start)
		n, err := tree.Read(ino, data, start)
		switch {
		case !errors.Is(err, syscall.EIO):
			ok(t, err)
			sum.Write(data[:n])
		case end-start <= element:
			e.Lost = append(e.Lost, start)
		default:
			for at := start; at < end; at += element {
				read(at, min(end, at+element))
			}
		}
	}
	for end := int64(0); ; {
		start, err := tree.SeekData(ino, end)
		if errors.Is(err, syscall.ENXIO) {
			break
		}
		ok(t, err)
		end = must(tree.SeekHole(ino, start))(t)
		e.Data = append(e.Data, [2]int64{start, end})
		read(start, end)
	}
	e.SHA256 = hex.EncodeToString(sum.Sum(nil))
}
