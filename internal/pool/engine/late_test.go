package engine_test

import (
	"testing"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/disk/simdisk"
	"ecfs/internal/pool/engine"
)

func TestADirectoryIsNotUsedAgainWhileALateCallMayLandInIt(t *testing.T) {
	hang := func(t *testing.T, s setup) *rig {
		r := filled(t, s, 64*kib)
		r.during(op(0, simdisk.Write, ".col").nth(1), simdisk.Hang, func() {
			r.save("a", 0, element)
			r.ok(r.Sync())
		})
		r.save("a", 0, element) // what the late write would undo
		return r
	}
	t.Run("as a replacement", func(t *testing.T) {
		r := hang(t, setup{disk: simdisk.Config{Plain: true}, options: engine.Options{NoNarrow: true}})
		r.disks[0].Empty()
		r.wait(delay)
		r.m.Land(path(0))
		r.wait(delay)
		r.healthy()
	})
	t.Run("when it is added", func(t *testing.T) {
		r := hang(t, setup{spares: 1})
		r.wait(delay)
		r.ok(second(r.Remove(path(0))))
		r.refused(second(r.Add([]string{path(0)}, true, true)), "an earlier call has still not ended")
		r.m.Land(path(0))
		r.ok(second(r.Add([]string{path(0)}, true, true)))
		r.healthy()
	})
}

// lingering is a host whose disks, like real ones, let a call that is under way outlive Close.
type lingering struct{ disk.Host }

type lingeringDisk struct{ disk.Disk }

func (lingeringDisk) Close() {}

func (h lingering) Open(path string, id disk.Identity, readOnly bool) (disk.Disk, error) {
	d, err := h.Host.Open(path, id, readOnly)
	return lingeringDisk{d}, err
}

func TestAMemberThatIsMountedAnewDuringACallWaitsForThatCall(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.reopen(func(o *engine.Options) { o.Machine.Host = lingering{o.Machine.Host} })
	r.save("a", 0, element)
	placing := op(0, simdisk.Write, ".col").nth(1)
	r.during(func(o simdisk.Op) bool {
		if !placing(o) {
			return false
		}
		r.disks[0].Unmount()
		r.plug(0)
		r.ok(r.Clear())
		return true
	}, simdisk.Hang, func() { r.ok(r.Sync()) })
	r.save("a", 0, element) // what the late write would undo
	r.ok(r.Clear())
	r.settle()
	r.m.Land(path(0))
	r.ok(r.Clear())
	r.healthy()
}
