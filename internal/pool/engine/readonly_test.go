package engine_test

import (
	"testing"

	"ecfs/internal/base/disk/simdisk"
)

// Such a mount completes the last commit in memory, so the members that lacked it still do.
func TestAReadOnlyPoolResumesWithMembersThatLackTheLastCommit(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.crashAt(op(1, simdisk.Write, logFile), func() { r.save("a", 0, element) })
	r.open(readOnly)
	r.unplug(3, 4, 5)
	r.settle()
	r.plug(3, 4, 5)
	r.settle()
	r.intact()
	equal(r, "tolerates", r.Status().Tolerates, 2)
}
