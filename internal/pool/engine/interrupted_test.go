package engine_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"ecfs/internal/base/disk/simdisk"
	"ecfs/internal/pool/engine"
	"ecfs/internal/pool/report"
)

// A commit is cut short, and so are the mounts after it, each without other
// members. The simulator's seeds seldom have so many of these in a row.
func TestRecoveriesThatAreInterruptedInTurnAgree(t *testing.T) {
	for _, s := range []setup{{}, {members: 3}, {members: 5, shape: engine.Shape{Data: 3, Parity: 2}}, {members: 7, shape: engine.Shape{Data: 4, Parity: 3}}} {
		base := filled(t, s, 64*kib)
		members, parity := len(base.disks), base.Status().Parity
		for seed := range uint64(150) {
			t.Run(fmt.Sprintf("%d members, seed %d", members, seed), func(t *testing.T) {
				r := base.fork(seed)
				r.t = t
				r.interruptInTurn(rand.New(rand.NewPCG(seed, 1)), parity)
			})
		}
	}
}

func (r *rig) interruptInTurn(random *rand.Rand, parity int) {
	members := len(r.disks)
	some := func() []int { return random.Perm(members)[:random.IntN(parity+1)] }
	r.open()
	r.save("a", 4*element, 4*element)
	before := r.files["a"]
	var failing []pattern
	for _, i := range some() {
		failing = append(failing, op(i, simdisk.Write, logFile))
	}
	cut := r.killsAt(pattern(syncsJournal).nth(1+random.IntN(2*members)), func() { r.save("a", 0, element*(1+random.IntN(3))) }, failing...)
	r.crash()
	for range 1 + random.IntN(4) {
		gone := some()
		r.unplug(gone...)
		r.killsAt(pattern(syncsJournal).nth(members-len(gone)+1+random.IntN(3*members)), func() { _ = r.tryOpen() })
		if r.kill(); random.IntN(3) > 0 {
			r.m.PowerCut()
		}
		r.plug(gone...)
	}
	r.open()
	got := make([]byte, len(before))
	r.ok(second(r.FS().Read(r.ino("a"), got, 0)))
	if cut && slices.Equal(got, before) {
		r.files["a"] = before
	}
	r.intact()
	r.settle()
	equal(r, "state", r.Status().State, report.Healthy)
}

// To the members alone, this looks as if a mount had dropped the commit before the one that leaves a member out.
func TestACommitThatOnlyOneOfThreeCopiesHoldsIsRecovered(t *testing.T) {
	for name, options := range map[string][]option{"with the index": nil, "without": {noIndex}} {
		t.Run(name, func(t *testing.T) {
			r := filled(t, setup{members: 3, shape: engine.Shape{Parity: 2}}, 64*kib)
			r.m.OnOp(func(o simdisk.Op) simdisk.Fate {
				switch {
				case op(0, simdisk.Write, logFile)(o):
					return simdisk.Drop
				case op(2, simdisk.Write, logFile)(o):
					return simdisk.Fail
				}
				return simdisk.Fine
			})
			r.save("a", 0, element)
			r.m.OnOp(nil)
			r.crash()
			r.open(options...)
			r.intact()
			r.healthy()
		})
	}
}

func TestWrongSumsThatAnInterruptedRecoveryLeftAreRebuilt(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.ok(r.FS().Truncate(r.ino("a"), 32*kib, nil)) // the sums of dead stripes cannot be worked out again
	r.files["a"] = r.files["a"][:32*kib]
	r.ok(r.Sync())
	equal(r, "the commit was cut short", r.killsAt(op(5, simdisk.Sync, logFile), func() { r.save("a", 0, element) }, op(0, simdisk.Write, logFile)), true)
	r.kill()
	equal(r, "the recovery was cut short", r.killsAt(op(0, simdisk.Write, logFile).nth(2), func() { _ = r.tryOpen() }, op(0, simdisk.Read, ".sum")), true)
	r.kill()
	r.open()
	r.healthy()
}
