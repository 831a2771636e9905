package engine_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"ecfs/internal/base/disk/simdisk"
)

func tables(d *simdisk.Volume) int {
	return len(slices.DeleteFunc(d.Files(), func(name string) bool { return !strings.HasSuffix(name, ".table") }))
}

// unmerged has twenty tables that are due to be merged.
func unmerged(t *testing.T) *rig {
	r := newRig(t, setup{members: 3})
	for i := range 20 {
		r.write(fmt.Sprint(i), 0, 10)
		r.ok(r.Sync())
	}
	return r
}

func TestAMergedTableIsSyncedBeforeAnAnchorNamesIt(t *testing.T) {
	r := unmerged(t)
	ops := r.record(r.settle)
	merged := ops[slices.IndexFunc(ops, op(0, simdisk.Write, ".table"))].Name
	ops = ops[:slices.IndexFunc(ops, op(0, simdisk.Write, anchorsFile))]
	equal(r, "syncs", len(only(ops, op(anyMember, simdisk.Sync, merged))), 3)
	equal(r, "tables removed", len(only(ops, op(anyMember, simdisk.Remove, ".table"))), 0)
	equal(r, "the tables were merged", tables(r.disks[0]) < 5, true)
	r.healthy()
}

func TestAMergedTableIsReadBackBeforeItsSourcesGo(t *testing.T) {
	r := unmerged(t)
	r.during(op(anyMember, simdisk.Write, ".table"), simdisk.Drop, r.settle)
	equal(r, "the tables were kept", tables(r.disks[0]) >= 20, true)
	r.healthy()
}

func TestOneMemberThatDropsWritesDoesNotHoldUpMerging(t *testing.T) {
	r := unmerged(t)
	r.during(op(0, simdisk.Write, ".table").nth(1), simdisk.Drop, r.settle)
	equal(r, "the tables were merged", tables(r.disks[1]) < 5, true)
	equal(r, "errors", r.member(0).ChecksumErrors, 1)
	r.reopen(readOnly)
	report, err := r.Check()
	r.ok(err)
	equal(r, "notes", fmt.Sprint(report.Notes), "[]")
}

// Or else a pool that has stopped because its anchors can name no more tables would never mount again.
func TestAMountMergesACrowdOfTablesBeforeItsFirstCheckpoint(t *testing.T) {
	r := newRig(t, setup{members: 2})
	for range 1000 {
		r.write("a", 0, 10)
		r.ok(r.Sync())
	}
	r.reopen()
	equal(r, "the tables were merged", tables(r.disks[0]) < 5, true)
	r.healthy()
}
