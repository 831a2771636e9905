package fs

import (
	"cmp"
	"maps"
	"slices"

	"ecfs/fs/past"
	"ecfs/internal/base/format"
	"ecfs/internal/base/mem"
	"ecfs/internal/base/meta"
)

// ChangeKind says what has happened to a path.
type ChangeKind string

// A file that is Modified may have other attributes too. One that is Renamed may also be either.
const (
	Added          ChangeKind = "added"
	Removed        ChangeKind = "removed"
	Renamed        ChangeKind = "renamed"
	Modified       ChangeKind = "modified"
	AttributesOnly ChangeKind = "attributes"
)

// Change is one difference between two trees. Its paths are written by Escape.
type Change struct {
	Kind       ChangeKind
	Path, From string
}

// Diff gives emit what has changed from one snapshot to another, which may be the
// earlier. A nil to is the tree as of its last commit. They come in no useful order.
//
// Its memory grows only with the changed files that have several names, or have had.
func (f *FS) Diff(from, to *past.Snapshot, emit func(Change) error) error {
	backward := to != nil && to.Number < from.Number
	if backward {
		from, to = to, from
	}
	d := f.delta(from, to)
	x := differ{delta: d, emit: emit, backward: backward, old: newNamer(d.before), new: newNamer(d.after), linked: map[Ino]*linked{}}
	if err := d.walk(Root, x.visit); err != nil {
		return err
	}
	if err := x.finishInode(); err != nil || len(x.linked) == 0 {
		return err
	}
	return x.finishLinked()
}

type differ struct {
	*delta
	emit     func(Change) error
	backward bool
	old, new *namer

	// Of the current inode:
	ino     Ino
	was, is *format.Inode
	kind    ChangeKind // or empty
	done    format.Elements

	linked map[Ino]*linked
}

// linked is a file whose homes do not tell all its names.
type linked struct {
	kind         ChangeKind
	homes        [2]format.Entry // in the older tree, and in the newer
	lost, gained []string
}

func (x *differ) visit(d *difference) error {
	switch {
	case d.part == format.InodePart:
		err := x.finishInode()
		x.ino, x.was, x.is, x.kind, x.done = d.ino, d.was, d.is, compareInodes(d.was, d.is), 0
		return err
	case d.was == nil || d.is == nil || x.kind == Modified:
	case d.part == format.XattrPart:
		x.kind = AttributesOnly
	case d.part == format.ExtentPart:
		hole, data, err := x.contents(d, x.done)
		x.done = format.ExtentEnd(d.key)
		if hole.Span.Count+data.Span.Count > 0 {
			x.kind = Modified
		}
		return err
	}
	return nil
}

func compareInodes(was, is *format.Inode) ChangeKind {
	switch {
	case was == nil || is == nil:
	case was.Size != is.Size:
		return Modified
	case was.Mode != is.Mode || was.UID != is.UID || was.GID != is.GID || was.Flags != is.Flags || !is.Mode.IsDir() && was.Mtime != is.Mtime:
		return AttributesOnly
	}
	return ""
}

func (x *differ) finishInode() error {
	var homes [2]format.Entry
	simple := true
	for i, n := range []*format.Inode{x.was, x.is} {
		if n != nil {
			homes[i], simple = n.Home, simple && (n.Mode.IsDir() || n.Links == 1 && n.Home != format.Entry{})
		}
	}
	switch {
	case x.ino == Root && x.kind != "":
		return x.emit(Change{Kind: x.kind, Path: "."})
	case x.ino <= Root:
		return nil
	case !simple:
		x.linked[x.ino] = &linked{kind: x.kind, homes: homes}
		return nil
	}
	oldName, oldErr := x.old.name(x.ino, homes[0])
	newName, newErr := x.new.name(x.ino, homes[1])
	moved := homes[0].Dir != homes[1].Dir || oldName != newName
	if err := cmp.Or(oldErr, newErr); err != nil || !moved && x.kind == "" {
		return err
	}
	oldPath, oldErr := x.old.path(homes[0].Dir, oldName)
	newPath, newErr := x.new.path(homes[1].Dir, newName)
	err := cmp.Or(oldErr, newErr)
	if moved && err == nil {
		err = x.moved(oldPath, newPath)
	}
	if err == nil {
		err = x.changed(x.kind, oldPath, newPath)
	}
	return err
}

// moved takes a name in the older tree and one in the newer. Either may be empty.
func (x *differ) moved(from, to string) error {
	if x.backward {
		from, to = to, from
	}
	switch {
	case from == to: // the live tree has changed meanwhile, or the directory was replaced
		return nil
	case from == "":
		return x.emit(Change{Kind: Added, Path: to})
	case to == "":
		return x.emit(Change{Kind: Removed, Path: from})
	}
	return x.emit(Change{Kind: Renamed, Path: to, From: from})
}

func (x *differ) changed(kind ChangeKind, oldPath, newPath string) error {
	if x.backward {
		newPath = oldPath
	}
	if kind == "" || newPath == "" {
		return nil
	}
	return x.emit(Change{Kind: kind, Path: newPath})
}

// finishLinked finds the names that such files have lost and gained, in the buckets that differ.
func (x *differ) finishLinked() error {
	x.onlyNames = true
	err := x.walk(Root, func(d *difference) error {
		if d.part != format.BucketPart {
			return nil
		}
		lost, gained, err := d.names()
		for i, e := range slices.Concat(lost, gained) {
			if file := x.linked[e.Ino]; file != nil && err == nil {
				tree, list := x.old, &file.lost
				if i >= len(lost) {
					tree, list = x.new, &file.gained
				}
				var path string
				path, err = tree.path(d.ino, e.Name)
				*list = append(*list, path)
			}
		}
		return err
	})
	var homeless []Ino
	for _, ino := range slices.Sorted(maps.Keys(x.linked)) {
		if err == nil {
			var named bool
			named, err = x.finishFile(ino, x.linked[ino])
			if !named {
				homeless = append(homeless, ino)
			}
		}
	}
	if err != nil || len(homeless) == 0 {
		return err
	}
	return x.search(homeless)
}

// finishFile reports false for a file that has changed, and knows none of its names.
func (x *differ) finishFile(ino Ino, file *linked) (named bool, err error) {
	slices.Sort(file.lost)
	slices.Sort(file.gained)
	both := max(len(file.lost), len(file.gained))
	none := make([]string, both+1)
	lost, gained := slices.Concat(file.lost, none), slices.Concat(file.gained, none)
	for i := 0; i < both && err == nil; i++ {
		err = x.moved(lost[i], gained[i])
	}
	tree, home, path := x.new, file.homes[1], gained[0]
	if x.backward {
		tree, home, path = x.old, file.homes[0], lost[0]
	}
	if file.kind == "" || err != nil {
		return true, err
	}
	if home != (format.Entry{}) {
		path, err = tree.pathAt(ino, home)
	}
	return path != "", cmp.Or(err, x.changed(file.kind, path, path))
}

// search goes over all directories once.
func (x *differ) search(inos []Ino) error {
	tree := x.new
	if x.backward {
		tree = x.old
	}
	entries, err := findLinks(tree.Reader, inos)
	for _, ino := range inos {
		if err == nil && len(entries[ino]) > 0 {
			var path string
			path, err = tree.pathAt(ino, entries[ino][0])
			err = cmp.Or(err, x.changed(x.linked[ino].kind, path, path))
		}
	}
	return err
}

// namerBytes bounds the paths of directories that a namer remembers.
const namerBytes = 4 << 20

// namer gives the paths of a tree. They are empty where the live tree has changed under it.
type namer struct {
	meta.Reader
	dirs *mem.Cache[Ino, string]
}

func newNamer(tree meta.Reader) *namer { return &namer{tree, mem.NewCache[Ino, string](namerBytes)} }

func (t *namer) name(ino Ino, at format.Entry) (string, error) {
	if at == (format.Entry{}) {
		return "", nil
	}
	d, _, err := dirent(t, at)
	if d.Ino != ino {
		return "", err
	}
	return d.Name, err
}

func (t *namer) pathAt(ino Ino, at format.Entry) (string, error) {
	name, err := t.name(ino, at)
	if err != nil {
		return "", err
	}
	return t.path(at.Dir, name)
}

func (t *namer) path(dir Ino, name string) (string, error) {
	if name == "" {
		return "", nil
	}
	prefix, known := t.dirs.Get(dir)
	if !known {
		var err error
		prefix, known, err = dirPath(t, dir)
		if !known {
			return "", err
		}
		t.dirs.Put(dir, prefix, int64(len(prefix)))
	}
	return prefix + Escape(name), nil
}
