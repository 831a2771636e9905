package fs_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"ecfs/fs"
	"ecfs/fs/fstest"
	"ecfs/internal/base/format"
)

func TestCheckFindsEachFault(t *testing.T) {
	const dir, sub, file fs.Ino = 2, 3, 4
	alter := func(ino fs.Ino, change func(*format.Inode)) func(*rig) {
		return func(r *rig) {
			var n format.Inode
			value, _, _ := r.DB.Get(format.InodeKey(ino))
			r.ok(format.Unmarshal(value, &n))
			change(&n)
			r.DB.Put(format.InodeKey(ino), format.Marshal(&n))
		}
	}
	addExtent := func(end format.Elements, e format.Extent) func(*rig) {
		return func(r *rig) { r.DB.Put(format.ExtentKey(file, end), format.Marshal(&e)) }
	}
	for want, damage := range map[string]func(*rig){
		"link count is off by +1":   alter(file, func(n *format.Inode) { n.Links++ }),
		"has 3 links, and counts 4": alter(dir, func(n *format.Inode) { n.Links++ }),
		"has 1 entries, and counts": alter(dir, func(n *format.Inode) { n.Entries++ }),
		"has 3 blocks, and counts":  alter(file, func(n *format.Inode) { n.Blocks++ }),
		"data beyond its size":      alter(file, func(n *format.Inode) { n.Size = 1 }),
		"another type":              alter(file, func(n *format.Inode) { n.Mode = format.TypeFIFO }),
		"names of its attributes":   alter(file, func(n *format.Inode) { n.XattrNames++ }),
		"list of orphans":           alter(file, func(n *format.Inode) { n.Links = 0 }),
		"cannot be reached":         alter(dir, func(n *format.Inode) { n.Home.Dir = sub }),
		"extents overlap":           addExtent(2, format.Extent{Span: format.Span{Group: 1, Count: 1}}),
		"elements reserved":         addExtent(9, format.Extent{Reserved: true, Span: format.Span{Count: 1}}),
		"used twice":                addExtent(9, format.Extent{Span: format.Span{Group: 1, Count: 1}}),
		"does not exist":            func(r *rig) { r.DB.Delete(format.InodeKey(file)) },
		"lacks its entry":           func(r *rig) { r.DB.Delete(format.BucketKey(fs.Root, format.NameHash(0, "f"))) },
		"malformed":                 func(r *rig) { r.DB.Put(format.InodeKey(sub), []byte{1}) },
		"link count is off by -1": func(r *rig) {
			r.ok(errors.Join(second(r.FS.Link(file, dir, "again")), r.Commit()))
			alter(file, func(n *format.Inode) { n.Links-- })(r)
		},
		"directory 2 lacks its entry": alter(file, func(n *format.Inode) { n.Home.Dir = dir }),
		"does not belong":             func(r *rig) { r.DB.Put(format.OrphanList.Key(file), nil) },
	} {
		r := &rig{fstest.New(fstest.Options{}), t}
		r.make(r.make(fs.Root, "d", folder), "sub", folder)
		r.file("f", noise(1, 3*page))
		r.ok(r.Audit())
		files, dirs, _ := r.FS.Check(func(format.Span) error { return nil }, func(string) {})
		equal(r, "files and directories", [2]int64{files, dirs}, [2]int64{1, 3})
		damage(r)
		if err := r.Audit(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want a problem with %q, got %v", want, err)
		}
	}
}

func TestCheckLooksUpOnlyFilesWithHardLinks(t *testing.T) {
	r := newRig(t, fstest.Options{Tables: true})
	var last fs.Ino
	for i := range 500 {
		last = r.file(fmt.Sprint(i), nil)
	}
	fetches := func(do func()) (count int) {
		r.ok(r.Commit())
		r.Pool = r.Crash(false)
		r.Tables.DuringFetch = func() { count++ }
		do()
		r.Tables.DuringFetch = nil
		return count
	}
	pass := fetches(func() {
		from, to := format.TreeKeys()
		r.ok(r.DB.Scan(from, to, func(_, _ []byte) bool { return true }))
	})
	check := func() {
		_, _, err := r.FS.Check(func(format.Span) error { return nil }, func(problem string) { t.Error(problem) })
		r.ok(err)
	}
	if got := fetches(check); got > pass+20 {
		t.Errorf("a check fetched %d blocks, and one pass %d", got, pass)
	}
	r.ok(second(r.FS.Link(last, fs.Root, "again")))
	if got := fetches(check); got > 2*pass+40 {
		t.Errorf("with a hard link, a check fetched %d blocks, and one pass %d", got, pass)
	}
}
