package engine_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"ecfs/coding"
	"ecfs/internal/base/disk/simdisk"
	"ecfs/internal/base/format"
	"ecfs/internal/hosts/remote"
	"ecfs/internal/hosts/simnet"
	"ecfs/internal/hosts/wire"
	"ecfs/internal/pool/engine"
	"ecfs/internal/pool/report"
)

// hostDelay is the pools' default.
const hostDelay = 15 * time.Minute

// network is a rig's hosts, if it has any. Member i is on the host i%hosts.
type network struct {
	hosts int
	net   *simnet.Net
	// client is that of the process that was started last.
	client *simnet.Client
}

func host(i int) string { return fmt.Sprint("h", i) }

func (r *rig) pathOf(i int) string {
	if r.hosts == 0 {
		return path(i)
	}
	return format.ExportPath(host(i%r.hosts), fmt.Sprint("d", i/r.hosts))
}

func (r *rig) reach(m engine.Machine) engine.Machine {
	if r.hosts == 0 {
		return m
	}
	if r.net == nil {
		r.net = simnet.New(r.m)
	}
	r.client = r.net.Connect("writer")
	m.Host, m.Shelf = r.client.Cluster, remote.Shelf
	return m
}

// once gives the first call that is as wanted a fate, after doing something, while do runs.
func (r *rig) once(wanted func(simnet.Call) bool, before func(), fate simnet.Fate, do func()) {
	r.t.Helper()
	r.net.OnCall = func(c simnet.Call) simnet.Fate {
		if !wanted(c) {
			return simnet.Fine
		}
		r.net.OnCall = nil
		before()
		return fate
	}
	do()
	equal(r, "the call came", r.net.OnCall == nil, true)
}

func nothing() {}

func onFile(to int, verb wire.FileOp_Verb, suffix string) func(simnet.Call) bool {
	return func(c simnet.Call) bool {
		op := c.GetFile()
		has := func(name []byte) bool { return strings.HasSuffix(string(name), suffix) }
		return c.Host == host(to) && op.GetVerb() == verb && (has(op.GetName()) || slices.ContainsFunc(op.GetNames(), has))
	}
}

func putTo(to int) func(simnet.Call) bool {
	return func(c simnet.Call) bool { return c.Host == host(to) && c.GetPut() != nil }
}

// moveTo takes the disks of a pool that is closed to so many hosts, or with 0 to one machine.
func (r *rig) moveTo(hosts int) {
	r.m.PowerCut()
	r.hosts, r.net, r.paths = hosts, nil, slices.Clone(r.paths)
	for i, v := range r.disks {
		r.paths[i] = r.pathOf(i)
		r.m.Mount(r.paths[i], v)
	}
}

func TestEveryCodeRepairsAcrossHostsAtItsStatedTransfer(t *testing.T) {
	for _, name := range coding.Names() {
		t.Run(name, func(t *testing.T) {
			var code *coding.Code
			for _, shape := range [][2]int{{4, 2}, {3, 2}, {3, 3}, {2, 2}, {4, 3}, {4, 4}, {3, 4}} {
				if c, err := coding.New(name, shape[0], shape[1]); err == nil && (code == nil || code.StripeRows() > 256) {
					code = c
				}
			}
			k, n, costs := code.Data(), code.Data()+code.Parity(), code.Costs()
			shape := engine.Shape{Code: name, Data: k, Parity: code.Parity()}
			column := mib
			if strings.HasPrefix(name, "diagonal") {
				column = 4 * mib // a whole codeword, as the rows of one that is unfinished are decoded
			}
			r := filled(t, setup{hosts: n, members: n, spares: 2, shape: shape, fullScale: true, disk: simdisk.Config{Size: 4 << 30}}, k*column)
			for _, lost := range []int{0, n - 1} {
				r.reopen()
				r.unplug(lost)
				r.settle()
				before := r.net.Received
				r.wait(delay)
				cost := r.Status().LastRebuild
				equal(r, "state", r.Status().State, report.Healthy)
				got, stated := float64(r.net.Received-before)/float64(cost.RebuiltBytes), float64(costs.Repair[lost].Transferred)/float64(costs.L)
				if got < stated*0.95 || got > stated*1.05 {
					t.Errorf("%d+%d, column %d: the hosts sent %.3f columns, and the code states %.3f", k, n-k, lost, got, stated)
				}
			}
			r.unplug(1, 2)
			r.intact()
			r.plug(1, 2)
		})
	}
}

func TestAHelperCatchesItsOwnBadElements(t *testing.T) {
	for name, damage := range map[string]func(*rig){
		"rot": func(r *rig) { r.rot(1, columnFile(1), 3) },
		"an old element beside its old sum": func(r *rig) {
			column, sums := r.disks[1].ReadFile(columnFile(1)), r.disks[1].ReadFile(sumFile(1))
			r.save("a", element, element)
			r.ok(r.Sync())
			r.disks[1].WriteFile(columnFile(1), column)
			r.disks[1].WriteFile(sumFile(1), sums)
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := filled(t, setup{hosts: 6, spares: 1}, 256*kib)
			damage(r)
			r.reopen()
			r.unplug(0)
			r.wait(delay)
			equal(r, "lost bytes", r.scrub().LostBytes, 0)
			r.healthy()
		})
	}
}

func TestBlocksThatAreOnlyInTheJournalAreNoDamageToAHelper(t *testing.T) {
	r := filled(t, setup{hosts: 6, spares: 1}, 4*mib)
	r.unplug(0)
	r.settle()
	r.m.Advance(delay)
	pending := 0
	r.net.OnCall = func(c simnet.Call) simnet.Fate {
		pending += len(c.GetHelp().GetPending())
		return simnet.Fine
	}
	for i := 0; r.Status().State != report.Healthy && i < 1000; i++ {
		r.save("a", (1+4*(i*37%256))*element, element)
		r.Step()
	}
	equal(r, "helpers were given blocks", pending > 0, true)
	for _, m := range r.Status().Members {
		equal(r, "checksum errors", m.ChecksumErrors, 0)
	}
	r.healthy()
}

func TestAHostThatRestartsBeforeASyncHasMissedTheWrite(t *testing.T) {
	r := filled(t, setup{hosts: 6}, 64*kib)
	for range 4 { // a power cut may happen to keep all
		r.write("a", 0, 256*kib)
		r.once(onFile(2, wire.FileOp_SYNC, ".col"), func() { r.net.PowerCut(host(2)) }, simnet.Fine, func() { r.ok(r.Sync()) })
		r.tolerates(1)
		r.healthy()
	}
	equal(r, "repaired bytes", r.scrub().RepairedBytes, 0)
}

func TestADelayedWriteCannotLandAfterTheMembersReturn(t *testing.T) {
	r := filled(t, setup{hosts: 6}, 64*kib)
	r.save("a", 0, element)
	r.once(putTo(0), nothing, simnet.Delay, func() { r.ok(r.Sync()) })
	r.settle()
	r.save("a", 0, element)
	r.ok(r.Sync())
	r.is(0, "online")
	r.changesNothing(func() { equal(r, "carried out", r.net.Land(0), false) })
	equal(r, "repaired bytes", r.scrub().RepairedBytes, 0)
}

func TestARepeatedWriteIsNotCarriedOutAgain(t *testing.T) {
	r := filled(t, setup{hosts: 6}, 64*kib)
	r.save("a", 0, element)
	r.once(putTo(0), nothing, simnet.Repeat, func() { r.ok(r.Sync()) })
	r.save("a", 0, element)
	r.ok(r.Sync())
	r.changesNothing(func() { equal(r, "carried out", r.net.Land(0), false) })
}

func TestABrokenLinkIsNoFaultOfADisk(t *testing.T) {
	r := filled(t, setup{hosts: 6}, 256*kib)
	for range 6 {
		r.reopen()
		reads := 0
		fetch := func(c simnet.Call) bool { return c.Host == host(0) && c.GetFetch() != nil }
		r.once(fetch, nothing, simnet.Lose, func() {
			reads = len(only(r.record(r.intact), func(o simdisk.Op) bool { return o.Path == r.paths[0] && strings.HasSuffix(o.Name, ".col") }))
		})
		equal(r, "reads that narrowed it down", reads, 0)
		r.settle()
		r.once(onFile(0, wire.FileOp_WRITE, "log"), nothing, simnet.LoseReply, func() { r.save("a", 0, element) })
		r.settle()
		m := r.member(0)
		equal(r, "state and errors", fmt.Sprint(m.State, m.ReadErrors, m.WriteErrors, m.ChecksumErrors), "online0 0 0")
	}
}

func TestAnyHostMayGoWithMoreThanRMembers(t *testing.T) {
	r := filled(t, setup{hosts: 3, members: 9}, 2*mib)
	equal(r, "data columns", r.Status().Data, 4)
	for i := range 3 {
		equal(r, "tolerates_hosts", *r.Status().ToleratesHosts, 1)
		r.net.PowerCut(host(i))
		r.net.SetDown(host(i), true)
		r.save(host(i), 0, mib)
		equal(r, "tolerates_hosts", *r.Status().ToleratesHosts, 0)
		r.is(i, "missing")
		r.reopen(elsewhere)
		r.intact()
		r.net.SetDown(host(i), false)
		r.settle()
	}
	r.net.SetDown(host(0), true)
	r.net.SetDown(host(1), true)
	equal(r, "state", r.Status().State, report.Suspended)
	r.net.SetDown(host(0), false)
	r.net.SetDown(host(1), false)
	r.healthy()
}

func TestAnAbsentHostGetsItsOwnDelay(t *testing.T) {
	r := filled(t, setup{hosts: 6, spares: 1}, mib)
	r.net.SetDown(host(5), true)
	r.save("b", 0, 64*kib)
	r.wait(hostDelay - time.Second)
	r.is(6, "spare")
	r.net.SetDown(host(5), false)
	slowLook := func(o simdisk.Op) bool { return o.Path == r.paths[5] && o.Kind == simdisk.Look }
	r.during(slowLook, simdisk.Hang, r.settle)
	r.is(6, "spare")
	r.settle()
	equal(r, "it got only what it missed", r.Status().LastRebuild.RebuiltBytes < mib/8, true)

	r.net.SetDown(host(5), true)
	r.wait(hostDelay)
	r.is(6, "online")
}

func TestAGroupThatCrowdsAHostMovesWhenItCan(t *testing.T) {
	r := filled(t, setup{hosts: 2, shape: engine.Shape{Data: 4}}, mib)
	equal(r, "tolerates_hosts", *r.Status().ToleratesHosts, 0)
	var more []string
	for i := range 3 {
		more = append(more, format.ExportPath(host(2), fmt.Sprint("d", i)))
		r.paths, r.disks = append(r.paths, more[i]), append(r.disks, r.m.Add(more[i], simdisk.Config{Size: 16 * mib}))
	}
	r.ok(second(r.Add(more, false, false)))
	r.settle()
	equal(r, "tolerates_hosts", *r.Status().ToleratesHosts, 1)
	r.net.SetDown(host(0), true)
	r.intact()
	r.net.SetDown(host(0), false)
}

func TestDevicesAndInodesMayRepeatBetweenHosts(t *testing.T) {
	m := simdisk.New(1)
	net := simnet.New(m)
	net.Apart = map[string]*simdisk.Machine{}
	var paths []string
	for i := range 3 {
		paths, net.Apart[host(i)] = append(paths, format.ExportPath(host(i), "d0")), simdisk.New(1)
		net.Apart[host(i)].Add(paths[i], simdisk.Config{Size: 90 * mib})
	}
	for _, dry := range []bool{true, false} {
		machine := engine.Machine{Host: net.Connect("writer").Cluster, Shelf: remote.Shelf, Clock: m, Manual: true}
		created, err := engine.Create(engine.CreateOptions{Machine: machine, Members: paths, DryRun: dry})
		if err != nil || len(created.Warnings) > 0 || created.Usable < 160*mib {
			t.Fatalf("three disks of 90 MiB gave %+v, %v", created, err)
		}
	}
}

func TestMembersMoveBetweenHostsAndOneMachine(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	for i, hosts := range []int{3, 0, 6} {
		before := r.label(0).Claim.Number
		r.close()
		r.moveTo(hosts)
		r.open(elsewhere)
		r.save("a", i*element, 3*element)
		r.intact()
		label := r.label(0)
		equal(r, "the fence has risen, and is marked", label.Claim.Number > before && label.Features.Has(format.Hosts), true)
	}
}

func TestARecoveryDoesNotFetchTheUnusedLog(t *testing.T) {
	r := filled(t, setup{hosts: 6, fullScale: true, disk: simdisk.Config{Size: 256 * mib}}, 64*kib)
	r.save("a", 0, element)
	r.kill()
	before := r.net.Received
	r.open(elsewhere)
	if got := r.net.Received - before; got > 2*mib {
		t.Errorf("the hosts sent %d bytes, of logs of 4 MiB", got)
	}
}

func TestScatteredSmallWritesTakeTwoCallsToAHost(t *testing.T) {
	r := filled(t, setup{hosts: 6, fullScale: true, disk: simdisk.Config{Size: 4 << 30}}, 4*mib)
	r.reopen()
	calls := map[string]int{}
	r.net.OnCall = func(c simnet.Call) simnet.Fate {
		calls[c.Host]++
		return simnet.Fine
	}
	for i := range 32 {
		r.write("a", i*29*element, element)
	}
	r.save("a", 1000*element, element)
	equal(r, "hosts called", len(calls), 6)
	for host, count := range calls {
		equal(r, "calls to "+host, count, 2)
	}
}

func TestTheZerosOfANewJournalCrossNoLink(t *testing.T) {
	r := filled(t, setup{hosts: 6, spares: 1, fullScale: true, disk: simdisk.Config{Size: 256 * mib}}, 64*kib)
	var sent int64
	r.net.OnCall = func(c simnet.Call) simnet.Fate {
		if op := c.GetFile(); op.GetVerb() == wire.FileOp_WRITE && !op.GetZeros() {
			sent += op.GetSize()
		}
		return simnet.Fine
	}
	r.unplug(0)
	r.wait(delay)
	r.healthy()
	if sent > 512*kib {
		t.Errorf("the writer sent %d bytes to files, as a spare took over 64 KiB", sent)
	}
}

func TestAHostFindsCommitsBeyondARottenRecord(t *testing.T) {
	r := filled(t, setup{hosts: 6}, 64*kib)
	for i := range 5 {
		r.save("a", i*element, element)
	}
	r.crash()
	for i := range r.disks {
		r.rot(i, "journal/log", 0)
	}
	r.refusesToOpen("commits are damaged", elsewhere)
	r.wrecked = true
}
