package engine_test

import (
	"testing"
	"time"

	"ecfs/internal/base/disk/simdisk"
)

// lapsing pulls members at each change of do in turn, and brings all back once the pool waits.
func lapsing(t *testing.T, prepare func(*rig), do func(*rig), pulled ...int) {
	for n, fired := 1, true; fired; n++ {
		r := filled(t, setup{members: 3}, 64*kib)
		prepare(r)
		fired = false
		due, sleeps := pattern(changes).nth(n), 0
		r.m.OnOp(func(o simdisk.Op) simdisk.Fate {
			if !fired && due(o) {
				fired = true
				r.unplug(pulled...)
			}
			return simdisk.Fine
		})
		replug := func() {
			for i, p := range r.paths {
				if r.m.At(p) == nil {
					r.plug(i)
				}
			}
		}
		r.m.OnSleep(func(time.Duration) {
			if sleeps++; sleeps > 10 {
				t.Fatalf("the pool does not resume after change %d", n)
			}
			replug()
		})
		do(r)
		r.m.OnOp(nil)
		replug()
		r.ok(r.Clear())
		r.healthy()
	}
}

// Member 0 lets the pool leave member 1 behind, so that neither can simply resume.
func TestThePoolResumesAfterLosingAMemberThatItWasTakingBack(t *testing.T) {
	lapsing(t, func(r *rig) {
		r.unplug(0)
		r.save("empty", 0, 0)
		r.unplug(1)
		r.plug(0)
	}, func(r *rig) { r.Step() }, 0)
}

func TestThePoolResumesAfterLosingMembersThatItWasAdding(t *testing.T) {
	lapsing(t, func(r *rig) {
		r.addDisk(simdisk.Config{Size: 16 * mib})
		r.addDisk(simdisk.Config{Size: 16 * mib})
	}, func(r *rig) { _, _ = r.Add(r.paths[3:], false, false) }, 3, 4) // it fails if they go while they are labelled
}
