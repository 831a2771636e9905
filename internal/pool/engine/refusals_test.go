package engine_test

import (
	"fmt"
	"reflect"
	"testing"

	"ecfs/coding"
	"ecfs/internal/base/disk"
	"ecfs/internal/base/disk/simdisk"
	"ecfs/internal/base/format"
	"ecfs/internal/pool/engine"
)

// neighbours adds what must never be written to: another pool, and someone's files.
func (r *rig) neighbours() {
	for _, p := range []string{"/other0", "/other1", "/home", "/empty", "/empty/inner"} {
		r.m.Add(p, simdisk.Config{Size: 16 * mib})
	}
	r.m.At("/home").WriteFile("thesis", []byte("only copy"))
	r.ok(second(engine.Create(engine.CreateOptions{Machine: r.machine(), Members: []string{"/other0", "/other1"}})))
}

func TestCreateRefusesAndWritesNothing(t *testing.T) {
	r := blank(t, setup{members: 3, fullScale: true, disk: simdisk.Config{Size: 64 * mib}})
	r.m.Add("/tiny", simdisk.Config{Size: 8 * mib})
	r.options.Machine.Miniature = true
	r.neighbours()
	with := func(last string) []string { return []string{path(0), path(1), last} }
	for _, c := range []struct {
		engine.CreateOptions
		words string
		is    error
	}{
		{engine.CreateOptions{Members: with("/home")}, "is not empty", nil},
		{engine.CreateOptions{Members: with("/other0")}, "belongs to another pool", nil},
		{engine.CreateOptions{Members: r.paths, Spares: []string{"/home"}}, "is not empty", nil},
		{engine.CreateOptions{Members: with(path(0))}, "given twice", nil},
		{engine.CreateOptions{Members: []string{"/empty", "/empty/inner"}}, "one inside the other", nil},
		{engine.CreateOptions{Members: r.paths[:1]}, "need 2 members", engine.ErrUsage},
		{engine.CreateOptions{Members: r.paths, Shape: engine.Shape{Data: 2, Parity: 2}}, "need 4 members", engine.ErrUsage},
		{engine.CreateOptions{Members: r.paths, Shape: engine.Shape{Parity: -1}}, "at least one", engine.ErrUsage},
		{engine.CreateOptions{Members: r.paths, Shape: engine.Shape{Code: "nonesuch"}}, "nonesuch", coding.ErrUnknownCode},
	} {
		c.Machine = r.machine()
		r.changesNothing(func() {
			_, err := engine.Create(c.CreateOptions)
			if r.refused(err, c.words); c.is != nil {
				r.fails(err, c.is)
			}
		})
	}
	r.options.Machine.Miniature = false
	r.changesNothing(func() {
		r.refused(second(engine.Create(engine.CreateOptions{Machine: r.machine(), Members: with("/tiny")})), "64 MiB or more")
	})
}

func TestACreateThatFailsCanBeTriedAgain(t *testing.T) {
	for _, file := range []string{disk.LabelName, ".table", anchorsFile} {
		t.Run(file, func(t *testing.T) {
			r := blank(t, setup{members: 3})
			create := func() error {
				return second(engine.Create(engine.CreateOptions{Machine: r.machine(), Members: r.paths}))
			}
			r.during(op(2, simdisk.Sync, file), simdisk.Fail, func() { r.refused(create(), path(2)) })
			equal(r, "files left on a good disk", len(r.disks[0].Files()), 0)
			r.disks[2].Empty()
			r.ok(create())
			r.m.PowerCut()
			r.open()
			r.healthy()
		})
	}
}

func TestOpenRefusesAndWritesNothing(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.close()
	r.neighbours()
	r.refusesToOpen("no member of a pool", at("/empty", "/home"))
	r.refusesToOpen("/other0 belongs to another pool", at(path(0), path(1), "/other0"))
	r.refusesToOpen("the same directory", at(path(0), path(0)))
	r.refusesToOpen("one inside the other", func(o *engine.Options) { o.MountPoint = path(0) + "/mnt" })
	r.refusesToOpen("would be on the member", func(o *engine.Options) { o.Index = func(string) string { return path(1) + "/index" } })

	was := r.disks[0].ReadFile(disk.LabelName)
	label, err := format.DecodeLabel(was)
	r.ok(err)
	label.Features = format.Features{"teleportation"}
	r.disks[0].WriteFile(disk.LabelName, label.Encode())
	r.refusesToOpen("teleportation")
	r.disks[0].WriteFile(disk.LabelName, was)
}

func TestMembersMountUnderAnyPathsInAnyOrder(t *testing.T) {
	r := filled(t, setup{}, 256*kib)
	r.close()
	for i, d := range r.disks {
		r.paths[5-i] = fmt.Sprint("/elsewhere", i)
		r.m.Mount(r.paths[5-i], d)
	}
	r.open(noIndex)
	r.save("a", 0, element)
	r.reopen(at(r.paths[2]))
	r.healthy()
}

func TestARefusedRequestChangesNothing(t *testing.T) {
	r := filled(t, setup{disk: simdisk.Config{Size: 4 * mib}}, 12*mib)
	r.neighbours()
	r.m.Add("/tiny", simdisk.Config{Size: mib})
	add := func(p string) error { return second(r.Add([]string{"/empty/inner", p}, false, true)) }
	replace := func(old, p string) error { return second(r.Replace(old, p)) }
	reshape := func(s engine.Shape) error { return second(r.Reshape(s)) }
	unchanged := func(requests func()) {
		before := r.Status()
		r.changesNothing(requests)
		equal(r, "status is as before", reflect.DeepEqual(r.Status(), before), true)
	}
	unchanged(func() {
		r.refused(add("/home"), "is not empty")
		r.refused(add("/other0"), "another pool")
		r.refused(add(path(1)), "a member of this pool already")
		r.refused(replace(path(0), "/home"), "is not empty")
		r.refused(replace(path(0), "/tiny"), "use a larger disk")
		r.refused(replace("/home", "/empty"), "is not a member")
		r.refused(second(r.Remove(path(0))), "would not fit")
		r.refused(reshape(engine.Shape{Parity: 3}), "would not fit")
		r.refused(reshape(engine.Shape{Data: 5}), "need 7 members")
		r.refused(reshape(engine.Shape{Code: "nonesuch"}), "nonesuch")
		r.refused(r.PauseScrub(), "no scrub")
		r.settle()
	})
	r.ok(replace(path(0), r.addDisk(simdisk.Config{Size: 4 * mib})))
	unchanged(func() {
		r.refused(replace(path(1), "/empty"), "still being emptied")
		r.refused(reshape(engine.Shape{Parity: 1}), "still being emptied")
	})
	r.reopen(readOnly)
	unchanged(func() { r.refused(add("/empty"), "read-only") })
}

func TestTheLastRedundancyCannotBeTakenOffline(t *testing.T) {
	r := filled(t, setup{members: 3}, 64*kib)
	r.ok(r.Offline(path(0)))
	r.changesNothing(func() { r.refused(r.Offline(path(1)), "cannot do without") })
}

func TestNoRequestWritesToAMembersBareMountPoint(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.disks[0].Unmount()
	r.settle()
	r.changesNothing(func() {
		r.refused(second(r.Replace(path(0), path(0))), "mount point")
		r.refused(second(r.Add([]string{path(0)}, false, true)), "mount point")
		r.refused(second(r.Add([]string{path(0)}, true, false)), "mount point")
	})
}

func TestADiskThatGoesWhileItIsReusedLeavesThePoolMountable(t *testing.T) {
	r := filled(t, twoAndTwo, 64*kib)
	r.part()
	r.plug(2)
	r.settle()
	r.m.OnOp(func(o simdisk.Op) simdisk.Fate {
		if op(2, simdisk.Read, anchorsFile)(o) {
			return simdisk.Hang
		}
		return simdisk.Fine
	})
	r.refused(second(r.Add([]string{path(2)}, false, true)), path(2))
	r.m.OnOp(nil)
	r.reopen()
	r.intact()
}

func TestADirectoryThatGainsFilesAfterItWasVettedIsNotTaken(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	p, reopened := r.addDisk(small), op(6, simdisk.Open, "").nth(2)
	r.m.OnOp(func(o simdisk.Op) simdisk.Fate {
		if reopened(o) {
			r.disks[6].WriteFile("meta/thesis", []byte("only copy"))
		}
		return simdisk.Fine
	})
	r.refused(second(r.Add([]string{p}, false, false)), "is not empty")
	equal(r, "files", fmt.Sprint(r.disks[6].Files()), "[meta/thesis]")
}
