package engine_test

import (
	"slices"
	"testing"

	"ecfs/internal/base/disk/simdisk"
	"ecfs/internal/pool/engine"
	"ecfs/internal/pool/report"
)

var newDisk = simdisk.Config{Size: 16 * mib}

// unplugsAt has a disk pulled during the selected operation.
func (r *rig) unplugsAt(member int, p pattern, do func()) {
	r.during(func(o simdisk.Op) bool {
		hit := p(o)
		if hit {
			r.unplug(member)
		}
		return hit
	}, simdisk.Fine, do)
}

func TestANewDiskThatFailsAtOnceIsReportedAndTakesNoPlace(t *testing.T) {
	for name, request := range map[string]func(*rig, string) error{
		"replace": func(r *rig, to string) error { return second(r.Replace(path(0), to)) },
		"add":     func(r *rig, to string) error { return second(r.Add([]string{to}, false, false)) },
		"replace a member that is gone": func(r *rig, to string) error {
			r.unplug(0)
			defer r.plug(0)
			return second(r.Replace(path(0), to))
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, setup{members: 3, shape: engine.Shape{Parity: 2}})
			to := r.addDisk(newDisk)
			r.unplugsAt(3, op(3, simdisk.Read, anchorsFile).nth(1), func() { r.refused(request(r, to), "check that disk") })
			r.wait(delay)
			r.is(0, "online")
			r.tolerates(2)
		})
	}
}

func TestAnEmptyMemberStaysUntilTheOthersAreThere(t *testing.T) {
	r := newRig(t, setup{members: 3, shape: engine.Shape{Parity: 2}})
	r.ok(second(r.Replace(path(0), r.addDisk(newDisk))))
	r.unplug(3)
	r.wait(delay)
	r.is(0, "online")
	equal(r, "it says that it has stopped", r.Status().Stopped != "", true)
}

func TestAMembersReturnBetweenTwoMountsCancelsNarrowing(t *testing.T) {
	r := filled(t, setup{}, 4*mib)
	r.unplug(0)
	r.settle()
	r.m.Advance(delay)
	r.stepUntil("narrowing", func(s report.Status) bool { return s.Work != nil })
	r.close()
	r.plug(0)
	r.open()
	r.healthy()
	equal(r, "the last group is where it was", slices.Contains(r.disks[1].Files(), "columns/0/4-0-4.col"), true)
}

func TestAMemberThatIsOutWhenItIsRemovedStaysRemoved(t *testing.T) {
	for name, leave := range map[string]func(*rig){
		"offline": func(r *rig) { r.ok(r.Offline(path(0))) },
		"missing": func(r *rig) { r.unplug(0) },
	} {
		t.Run(name, func(t *testing.T) {
			r := filled(t, setup{}, 4*mib)
			leave(r)
			r.ok(second(r.Remove(path(0))))
			r.plug(0)
			r.healthy()
			r.is(0, "no member")
		})
	}
}
