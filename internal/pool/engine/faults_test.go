package engine_test

import (
	"slices"
	"strings"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/disk/simdisk"
)

const (
	logFile     = "journal/log"
	anchorsFile = "journal/anchors"
	anyMember   = -1
)

// pattern selects operations.
type pattern func(simdisk.Op) bool

// op selects by member, kind, and the end of the file's name.
func op(member int, kind simdisk.Kind, suffix string) pattern {
	return func(o simdisk.Op) bool {
		return (member == anyMember || o.Path == path(member)) && o.Kind == kind && strings.HasSuffix(o.Name, suffix)
	}
}

func changes(o simdisk.Op) bool {
	return o.Kind.Changes() || o.Kind == simdisk.Make || o.Kind == simdisk.Sync
}

// nth selects only the n-th of a pattern's operations, from 1.
func (p pattern) nth(n int) pattern {
	return func(o simdisk.Op) bool {
		if !p(o) {
			return false
		}
		n--
		return n == 0
	}
}

// during gives the selected operations a fate while do runs. There must be some.
func (r *rig) during(p pattern, fate simdisk.Fate, do func()) {
	r.t.Helper()
	fired := false
	r.m.OnOp(func(o simdisk.Op) simdisk.Fate {
		if !p(o) {
			return simdisk.Fine
		}
		fired = true
		return fate
	})
	do()
	r.m.OnOp(nil)
	equal(r, "the fault fired", fired, true)
}

// record lists the operations of do.
func (r *rig) record(do func()) (ops []simdisk.Op) {
	r.m.OnOp(func(o simdisk.Op) simdisk.Fate {
		ops = append(ops, o)
		return simdisk.Fine
	})
	defer r.m.OnOp(nil)
	do()
	return ops
}

func only(ops []simdisk.Op, p pattern) []simdisk.Op {
	return slices.DeleteFunc(slices.Clone(ops), func(o simdisk.Op) bool { return !p(o) })
}

func bytesOf(ops []simdisk.Op, p pattern) (n int64) {
	for _, o := range only(ops, p) {
		n += o.Length
	}
	return n
}

func (r *rig) changesNothing(do func()) {
	r.t.Helper()
	if ops := only(r.record(do), changes); len(ops) > 0 {
		r.t.Fatalf("members were written to: %v", ops)
	}
}

type killed struct{}

// killsAt ends the process just before the first selected operation of do, if
// there is one. Until then, the operations that failing selects fail.
func (r *rig) killsAt(p pattern, do func(), failing ...pattern) (fired bool) {
	r.m.OnOp(func(o simdisk.Op) simdisk.Fate {
		if !fired && p(o) {
			fired = true
			r.kill()
			panic(killed{})
		}
		if slices.ContainsFunc(failing, func(p pattern) bool { return p(o) }) {
			return simdisk.Fail
		}
		return simdisk.Fine
	})
	defer func() {
		r.m.OnOp(nil)
		if v := recover(); v != nil && v != (killed{}) {
			panic(v)
		}
	}()
	do()
	return false
}

// crashAt cuts the power just before the first selected operation of do.
func (r *rig) crashAt(p pattern, do func()) {
	r.t.Helper()
	equal(r, "the crash came", r.killsAt(p, do), true)
	r.m.PowerCut()
}

func (r *rig) kill() {
	r.m.Kill()
	r.Pool = nil
}

func (r *rig) crash() {
	r.kill()
	r.m.PowerCut()
}

func (r *rig) unplug(members ...int) {
	for _, i := range members {
		r.disks[i].Unplug()
	}
}

func (r *rig) plug(members ...int) {
	for _, i := range members {
		r.m.Mount(r.paths[i], r.disks[i])
	}
}

// rot damages one block of a file.
func (r *rig) rot(member int, name string, block int) {
	r.disks[member].Rot(name, disk.Run{Offset: int64(block) * element, Length: element})
}

// rotAll damages all of the files whose names end so.
func (r *rig) rotAll(member int, suffix string) {
	r.t.Helper()
	names := slices.DeleteFunc(r.disks[member].Files(), func(name string) bool { return !strings.HasSuffix(name, suffix) })
	equal(r, "there are files to damage", len(names) > 0, true)
	for _, name := range names {
		r.disks[member].Rot(name, disk.Run{Length: 1 << 30})
	}
}
