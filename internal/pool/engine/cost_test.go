package engine_test

import (
	"fmt"
	"slices"
	"testing"

	"ecfs/coding"
	"ecfs/internal/base/disk/simdisk"
	"ecfs/internal/pool/engine"
	"ecfs/internal/pool/report"
)

var (
	columnReads  = op(anyMember, simdisk.Read, ".col")
	columnWrites = op(anyMember, simdisk.Write, ".col")
)

func TestASmallOverwriteTouchesOneElementPerParity(t *testing.T) {
	for _, shape := range []engine.Shape{{Data: 4, Parity: 2}, {Data: 3, Parity: 3}, {Data: 5, Parity: 1}, {Data: 4, Parity: 2, Code: "diagonal-compact"}} {
		t.Run(fmt.Sprint(shape), func(t *testing.T) {
			r := filled(t, setup{shape: shape, fullScale: true, disk: simdisk.Config{Size: 256 * mib}}, 2*mib)
			r.reopen()
			before := r.fork(0)
			ops := r.record(func() {
				r.save("a", 77*element, element)
				r.ok(r.Sync())
			})
			want := int64(1+shape.Parity) * element
			equal(r, "bytes read", bytesOf(ops, columnReads), want)
			equal(r, "bytes written", bytesOf(ops, columnWrites), want)
			equal(r, "bytes prefetched", bytesOf(ops, op(anyMember, simdisk.Prefetch, ".col")), 0)
			var changed int64
			for i, d := range r.disks {
				was, is := before.disks[i].ReadFile(columnFile(i)), d.ReadFile(columnFile(i))
				for at := 0; at < len(is); at += element {
					if !slices.Equal(was[at:at+element], is[at:at+element]) {
						changed += element
					}
				}
			}
			equal(r, "bytes changed", changed, want)
		})
	}
}

func TestASmallReadReadsOnlyWhatItNeeds(t *testing.T) {
	r := filled(t, setup{fullScale: true, disk: simdisk.Config{Size: 256 * mib}}, 2*mib)
	reads := func(offset int) int64 {
		ops := r.record(func() { r.ok(r.read("a", offset, element)) })
		return bytesOf(ops, columnReads) + bytesOf(ops, op(anyMember, simdisk.Prefetch, ".col"))
	}
	const stripe, symbol = 256 * kib, 64 * kib
	equal(r, "healthy", reads(5*stripe), element)
	for _, lost := range []int{0, 1} {
		r.unplug(lost)
		r.Status()
		equal(r, "on a member that is gone", reads(3*stripe), 4*element)
		equal(r, "on one that is there", reads(stripe+2*symbol), element)
	}
}

// rebuild puts spares in the place of some members, and gives what that took.
func (r *rig) rebuild(lost ...int) (ops []simdisk.Op, cost report.Rebuild) {
	r.t.Helper()
	r.unplug(lost...)
	ops = r.record(func() { r.wait(delay) })
	cost = *r.Status().LastRebuild
	equal(r, "reported reads", cost.ReadBytes, bytesOf(ops, columnReads))
	equal(r, "reported writes", cost.RebuiltBytes, bytesOf(ops, columnWrites))
	equal(r, "state", r.Status().State, report.Healthy)
	// Without two others, every byte depends on what was rebuilt.
	r.unplug(2, 3)
	r.intact()
	r.plug(2, 3)
	r.settle()
	return ops, cost
}

func TestARebuildCostsWhatTheCodePromises(t *testing.T) {
	for _, c := range []struct {
		code   string
		decode bool
		lost   []int
		// read and transferred are in columns.
		read, transferred float64
	}{
		{"diagonal", false, []int{0}, 5, 2.5},
		{"diagonal", false, []int{5}, 5, 2.5},
		{"diagonal", true, []int{0}, 4, 4},
		{"diagonal", false, []int{0, 1}, 4, 4},
		{"access", false, []int{1}, 2.5, 2.5},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			r := filled(t, setup{spares: len(c.lost), shape: engine.Shape{Code: c.code}, options: engine.Options{Decode: c.decode}}, 2*mib)
			_, cost := r.rebuild(c.lost...)
			const column = 2 * mib / 4
			equal(r, "rebuilt", cost.RebuiltBytes, int64(len(c.lost))*column)
			equal(r, "columns read", float64(cost.ReadBytes)/column, c.read)
			equal(r, "columns transferred", float64(cost.TransferredBytes)/column, c.transferred)
		})
	}
}

func TestARebuildAsksMembersForJustWhatThePlanNames(t *testing.T) {
	code, err := coding.New("access", 4, 2)
	r := filled(t, setup{spares: 1, shape: engine.Shape{Code: "access"}}, 512*kib)
	r.ok(err)
	repair, err := code.Repair(coding.Columns(0).With(1), 0b111101)
	r.ok(err)
	symbol := int64(element) // so that a stripe fits in a miniature region
	want, got := map[string]int{}, map[string]int{}
	for row := int64(0); row < 128*kib/symbol; row += code.L() {
		unit := repair.Unit(row)
		for _, helper := range unit.Helpers() {
			for _, i := range helper.Reads() {
				want[fmt.Sprint(path(helper.Column()), " ", unit.Rows()[i]*symbol)]++
			}
		}
	}
	ops, _ := r.rebuild(1)
	for _, o := range only(ops, columnReads) {
		for at := o.Offset; at < o.Offset+o.Length; at += symbol {
			got[fmt.Sprint(o.Path, " ", at)]++
		}
	}
	equal(r, "symbols read", fmt.Sprint(got), fmt.Sprint(want))
}

func TestARebuildRegeneratesTwoMembersTogether(t *testing.T) {
	shape := engine.Shape{Data: 3, Parity: 3, Code: "diagonal:h=2"}
	r := filled(t, setup{spares: 2, shape: shape, fullScale: true, disk: simdisk.Config{Size: 4 << 30}}, 12*mib)
	_, cost := r.rebuild(0, 1)
	const column = 4 * mib
	equal(r, "rebuilt", cost.RebuiltBytes, 2*column)
	// Four helpers send two thirds of a column each, where decoding takes three columns. The last rows have no partners.
	equal(r, "columns transferred", fmt.Sprintf("%.2f", float64(cost.TransferredBytes)/column), "2.67")
}

func TestARebuildReachesMembersInLongRuns(t *testing.T) {
	r := filled(t, setup{spares: 2, fullScale: true, disk: simdisk.Config{Size: 256 * mib}}, 32*mib)
	// The first column pairs neighbouring rows, and the last pairs rows that are far apart.
	for _, lost := range []int{0, 5} {
		ops, cost := r.rebuild(lost)
		equal(r, "transferred", cost.TransferredBytes, 20*mib)
		for _, o := range slices.Concat(only(ops, columnReads), only(ops, columnWrites)) {
			if o.Length < mib {
				t.Fatalf("a short run: %v", o)
			}
		}
	}
}

func TestARebuildFollowsLiveDataOnly(t *testing.T) {
	r := filled(t, setup{spares: 1}, 3*mib)
	r.save("b", 0, mib)
	r.remove("a")
	r.ok(r.Sync())
	_, cost := r.rebuild(0)
	equal(r, "rebuilt", cost.RebuiltBytes, mib/4)
}
