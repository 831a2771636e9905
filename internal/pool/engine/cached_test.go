package engine_test

import (
	"testing"

	"ecfs/internal/base/disk/simdisk"
)

// A sync that found no room has dropped the pages, and the next one succeeds without them.
func TestRecoveryDoesNotRepeatASyncThatFoundNoRoom(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.killsAt(op(5, simdisk.Sync, logFile), func() { r.save("a", 0, element) })
	r.during(op(5, simdisk.Sync, logFile).nth(1), simdisk.Full, func() { r.open() })
	r.is(5, "faulted")
	r.ok(r.Clear())
	r.healthy()
}

func TestRoomThatAKilledProcessSetAsideSurvivesAPowerCut(t *testing.T) {
	r := newRig(t, setup{})
	r.close()
	r.disks[0].RemoveFile(ballastFile)
	equal(r, "the process was killed", r.killsAt(op(0, simdisk.Sync, ballastFile), func() { r.open() }), true)
	r.open()
	for seed := range uint64(8) {
		f := r.fork(seed)
		f.m.PowerCut()
		equal(r, "bytes of ballast", len(f.disks[0].ReadFile(ballastFile)), len(r.disks[0].ReadFile(ballastFile)))
	}
}

const ballastFile = "journal/ballast"
