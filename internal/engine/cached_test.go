package engine_test

import (
	"testing"

	"ecfs/internal/disk/simdisk"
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
