package engine_test

import (
	"maps"
	"testing"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/disk/simdisk"
	"ecfs/internal/base/format"
	"ecfs/internal/hosts/simnet"
	"ecfs/internal/hosts/wire"
	"ecfs/internal/pool/engine"
	"ecfs/internal/pool/report"
)

func (r *rig) label(member int) format.Label {
	r.t.Helper()
	label, err := format.DecodeLabel(r.disks[member].ReadFile(disk.LabelName))
	r.ok(err)
	return label
}

// aside gives a rig for the writer that runs now, so that this one can open another.
func (r *rig) aside() *rig {
	old := *r
	old.files = maps.Clone(r.files)
	return &old
}

// without is another machine, which cannot reach some hosts.
func (r *rig) without(hosts ...int) option {
	return func(o *engine.Options) {
		elsewhere(o)
		for _, i := range hosts {
			r.client.Cut(host(i))
		}
	}
}

// isFenced demands that a writer acknowledges nothing, and has stopped for good.
func (r *rig) isFenced() {
	r.t.Helper()
	if r.tryWrite("a", 0, element) == nil && r.FS().Sync() == nil {
		r.t.Fatal("the old writer has acknowledged a write")
	}
	r.client.Mend()
	r.changesNothing(func() {
		r.Step()
		r.Step()
	})
	s := r.Status()
	equal(r, "fenced and suspended", s.Fenced && s.State == report.Suspended, true)
}

func TestOneFencedMemberStopsTheOldWriter(t *testing.T) {
	r := filled(t, setup{hosts: 6}, 64*kib)
	fenced := 0
	r.reopen(func(o *engine.Options) {
		o.Notify = func(e report.Event) { fenced += map[string]int{"fenced": 1}[e.Kind] }
	})
	r.save("a", 0, element)
	old := r.aside()
	claims := 0
	secondClaim := func(c simnet.Call) bool {
		claims += map[bool]int{true: 1}[c.GetClaim() != nil]
		return claims == 2
	}
	r.once(secondClaim, old.isFenced, simnet.Fine, func() { r.open(elsewhere) })
	equal(r, "events", fenced, 1)
	equal(r, "tolerates", r.Status().Tolerates, 2)
	r.intact()
}

func TestTheFenceOutlastsTheHosts(t *testing.T) {
	for name, damage := range map[string]func(r *rig, i int){
		"whole":            func(*rig, int) {},
		"one label rotten": func(r *rig, i int) { r.rot(i, []string{disk.LabelName, disk.LabelCopyName}[i%2], 0) },
	} {
		t.Run(name, func(t *testing.T) {
			r := filled(t, setup{hosts: 6}, 64*kib)
			old := r.aside()
			old.client.Cut("h0", "h1", "h2", "h3", "h4", "h5")
			r.open(elsewhere)
			r.save("a", 0, element)
			r.close()
			for i := range r.disks {
				r.net.PowerCut(host(i))
				damage(r, i)
			}
			old.client.Mend()
			old.Step()
			old.isFenced()
		})
	}
}

func TestAMemberThatMissedATakeoverIsStaleAndNoSecondHistory(t *testing.T) {
	r := filled(t, setup{hosts: 6}, 64*kib)
	old := r.aside()
	old.write("a", 0, element)
	// The old writer's record has reached the first member, which the new one cannot see.
	r.once(onFile(1, wire.FileOp_WRITE, "log"), func() { r.open(r.without(0)) }, simnet.Fine, func() {
		equal(r, "acknowledged", old.FS().Sync() == nil, false)
	})
	r.save("a", element, element)
	r.client.Mend()
	claimed := false
	r.net.OnCall = func(c simnet.Call) simnet.Fate {
		claimed = claimed || c.GetClaim() != nil
		name := string(c.GetFile().GetName())
		if reads := c.GetFetch() != nil || name != "" && name != disk.LabelName && name != disk.LabelCopyName; reads && c.Host == host(0) {
			equal(r, "it was fenced before it was read", claimed && r.label(0).Claim.Writer == r.label(1).Claim.Writer, true)
		}
		return simnet.Fine
	}
	r.settle()
	r.net.OnCall = nil
	r.healthy()
	old.isFenced()
}

func TestANewWriterNeedsMoreThanHalfAndMoreThanR(t *testing.T) {
	for name, c := range map[string]struct {
		shape   engine.Shape
		missing []int
	}{
		"half":           {engine.Shape{Data: 2, Parity: 2}, []int{0, 1}},
		"only r of them": {engine.Shape{Data: 1, Parity: 2}, []int{0}},
	} {
		t.Run(name, func(t *testing.T) {
			n := c.shape.Data + c.shape.Parity
			r := filled(t, setup{hosts: n, members: n, shape: c.shape}, 64*kib)
			old := r.aside()
			// This machine's own index agrees with the members that it finds.
			r.refusesToOpen("may have been written to elsewhere", func(*engine.Options) {
				for _, i := range c.missing {
					r.client.Cut(host(i))
				}
			})
			old.save("a", 0, element)
			*r = *old
			r.healthy()
		})
	}
}

func TestATakeoverOpensAgainWhatTheOldWriterHasJustTakenBack(t *testing.T) {
	r := filled(t, setup{hosts: 6}, 64*kib)
	old := r.aside()
	old.client.Cut(host(0), host(1), host(2))
	equal(r, "state", old.Status().State, report.Suspended)
	r.once(func(c simnet.Call) bool { return c.GetClaim() != nil }, func() {
		old.client.Mend()
		old.Step()
	}, simnet.Fine, func() { r.open(elsewhere) })
	old.isFenced()
	r.healthy()
}

func TestATakeoverThatWasCrossedYieldsToALaterOne(t *testing.T) {
	r := filled(t, setup{hosts: 6}, 64*kib)
	old, slow := r.aside(), r.aside()
	old.client.Cut(host(0), host(1), host(2))
	equal(r, "state", old.Status().State, report.Suspended)
	r.once(func(c simnet.Call) bool { return c.GetClaim() != nil }, func() {
		old.client.Mend()
		old.Step()
		r.net.OnCall = func(c simnet.Call) simnet.Fate {
			if c.GetOpen() != nil {
				r.net.OnCall = nil
				r.open(elsewhere)
			}
			return simnet.Fine
		}
	}, simnet.Fine, func() { r.refused(slow.tryOpen(elsewhere), "another machine") })
	r.save("a", 0, element)
	r.healthy()
}

func TestAMountThatDiedWhileFencingHoldsNobodyUp(t *testing.T) {
	r := filled(t, setup{hosts: 6}, 64*kib)
	r.close()
	dies := func() { r.client.Cut("h0", "h1", "h2", "h3", "h4", "h5") }
	r.once(onFile(0, wire.FileOp_WRITE, "label.2"), dies, simnet.Fine, func() { equal(r, "it failed", r.tryOpen() != nil, true) })
	r.open(elsewhere)
	r.healthy()
}

func TestAMountThatMeetsALateClaimSaysToTryAgain(t *testing.T) {
	r := filled(t, setup{hosts: 6}, 64*kib)
	r.close()
	r.once(func(c simnet.Call) bool { return c.GetClaim() != nil && c.Host == host(0) }, nothing, simnet.Delay, func() { r.open() })
	r.ok(r.Close())
	land := func() { equal(r, "the late claim was carried out", r.net.Land(0), true) }
	r.once(onFile(0, wire.FileOp_READ, anchorsFile), land, simnet.Fine, func() { r.refused(r.tryOpen(), "has claimed the pool") })
	r.open()
	r.healthy()
}

func TestAMountThatLosesItsLinksSaysToTryAgain(t *testing.T) {
	r := filled(t, setup{hosts: 3}, 64*kib)
	r.close()
	cut := func() { r.client.Cut("h0", "h1", "h2") }
	r.once(onFile(0, wire.FileOp_READ, anchorsFile), cut, simnet.Fine, func() { r.refused(r.tryOpen(), "try again") })
	r.open()
}

func TestGatheredMembersMustBeMoreThanRToo(t *testing.T) {
	r := filled(t, setup{hosts: 3, members: 3, shape: engine.Shape{Data: 1, Parity: 2}}, 64*kib)
	r.close()
	r.moveTo(0)
	r.unplug(2)
	r.refusesToOpen("may have been written to elsewhere", elsewhere)
	r.plug(2)
}

func TestATakeoverThatIsRefusedLeavesTheWriterAlone(t *testing.T) {
	r := filled(t, setup{hosts: 3}, 64*kib)
	old := r.aside()
	// The hosts go between the rehearsal and the fence.
	closed := 0
	lastClose := func(c simnet.Call) bool {
		closed += map[bool]int{true: 1}[c.GetClose() != nil]
		return closed == len(r.paths)
	}
	r.once(lastClose, func() { r.client.Cut(host(0), host(1)) }, simnet.Fine, func() { r.refusesToOpen("are missing", elsewhere) })
	old.save("a", 0, element)

	// One host is out of reach, and another has yet to catch up.
	r.net.SetDown(host(2), true)
	old.save("a", 0, 4*mib)
	r.net.SetDown(host(2), false)
	old.stepUntil("the host is admitted", func(s report.Status) bool { return s.State == report.Rebuilding })
	r.refusesToOpen("too few columns", r.without(0))
	old.save("a", 0, element)
	*r = *old
}

// afterACommitOnTooFew has a writer at work without the second host, whose members alone got the last commit of the one before.
func afterACommitOnTooFew(t *testing.T) *rig {
	t.Helper()
	r := filled(t, setup{hosts: 3}, 64*kib)
	r.net.SetDown(host(2), true)
	r.ino("empty")
	r.ok(r.Sync())
	r.net.SetDown(host(0), true)
	equal(r, "state", r.Status().State, report.Suspended)
	r.unplug(2, 5) // their new paths make the admission a commit
	r.disks[2], r.disks[5] = r.disks[5], r.disks[2]
	r.plug(2, 5)
	r.net.SetDown(host(2), false)
	records := 0
	afterTwoRecords := func(o simdisk.Op) bool {
		records += map[bool]int{true: 1}[o.Kind == simdisk.Write && o.Name == "journal/log"]
		return records >= 4 && o.Kind == simdisk.Write && o.Name != "journal/log"
	}
	equal(r, "the writer died", r.killsAt(afterTwoRecords, r.settle), true)
	r.net.SetDown(host(1), true)
	r.net.SetDown(host(0), false)
	r.open(elsewhere)
	return r
}

func TestACommitOnTooFewMembersIsNoSecondHistory(t *testing.T) {
	r := afterACommitOnTooFew(t)
	r.net.SetDown(host(1), false)
	r.healthy()
}

func TestAnAcknowledgedCommitIsAHistoryWhateverTheRosterBecomes(t *testing.T) {
	r := filled(t, setup{hosts: 5, members: 4, shape: engine.Shape{Data: 2, Parity: 2}}, 64*kib)
	r.write("a", 0, element)
	down := func(is bool, hosts ...int) {
		for _, i := range hosts {
			r.net.SetDown(host(i), is)
		}
	}
	r.once(func(c simnet.Call) bool { return string(c.GetFile().GetName()) == "journal/log" }, func() { down(true, 2, 3) }, simnet.Fine, func() { r.ok(r.FS().Sync()) })
	r.kill()
	down(true, 0, 1)
	down(false, 2, 3)
	r.open(elsewhere, func(o *engine.Options) { o.GiveUp = engine.Losses })
	r.ok(second(r.Add([]string{r.addDisk(simdisk.Config{Size: 16 * mib})}, false, false)))
	r.save("b", 0, element)
	r.close()
	down(false, 0, 1)
	r.refusesToOpen("written to apart", elsewhere)
	down(true, 2, 3, 4)
	delete(r.files, "b")
}

func TestACommitOnTooFewMembersRefusesNoMount(t *testing.T) {
	r := afterACommitOnTooFew(t)
	r.save("a", 0, element)
	r.kill()
	r.net.SetDown(host(1), false)
	r.open(elsewhere)
	r.healthy()
}
