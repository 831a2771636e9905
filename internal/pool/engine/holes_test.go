package engine_test

import (
	"fmt"
	"testing"

	"ecfs/fs"
	"ecfs/internal/base/disk/simdisk"
	"ecfs/internal/pool/engine"
)

// Filling a hole under this code takes more than these members' journals set aside.
func TestOneMoreBlockOnEachMemberCostsDFAtMostAStripe(t *testing.T) {
	const stripe, stripes = 64 * element, 4
	r := filled(t, setup{members: 5, disk: simdisk.Config{Size: 4 * mib}, shape: engine.Shape{Code: "rs-trace", Data: 2, Parity: 3}}, stripes*stripe)
	for at := 0; at < stripes*stripe; at += stripe {
		r.ok(r.FS().Allocate(r.ino("a"), int64(at+element), stripe-element, fs.Allocation{Zero: true, KeepSize: true}, nil))
		clear(r.files["a"][at+element : at+stripe])
	}
	r.ok(r.Sync())
	before := int64(0)
	for free := int64(512 * kib); free > 0; free -= element {
		for _, d := range r.disks {
			d.Fill(free)
		}
		r.settle()
		now := r.Status().Bytes.Free
		equal(r, fmt.Sprintf("df falls gently from %d to %d", before, now), before-now <= stripe, true)
		before = now
	}
}
