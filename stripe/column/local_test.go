package column

import (
	"slices"
	"testing"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/disk/simdisk"
	"ecfs/internal/base/format"
)

type bareHolder struct{ disk disk.Disk }

func (h bareHolder) Disk() disk.Disk { return h.disk }
func (bareHolder) ReadFailed(error)  {}

func TestAShelfGivesOnlyWhatTheDigestVouchesFor(t *testing.T) {
	c := New(7, format.ColumnID{LayoutID: format.LayoutID{Group: 1}}, 16)
	for name, test := range map[string]struct {
		harm func(*simdisk.Volume)
		want []bool
	}{
		"nothing is wrong": {func(*simdisk.Volume) {}, []bool{true, true, true}},
		"an element rots":  {func(v *simdisk.Volume) { v.Rot(c.file(false), disk.Run{Offset: format.ElementSize, Length: 1}) }, []bool{true, false, true}},
		"the page rots":    {func(v *simdisk.Volume) { v.Rot(c.file(true), disk.Run{Offset: 60, Length: 1}) }, []bool{false, false, false}},
		"elements are swapped": {func(v *simdisk.Volume) {
			b := slices.Collect(slices.Chunk(v.ReadFile(c.file(false)), format.ElementSize))
			v.WriteFile(c.file(false), slices.Concat(b[1], b[0], b[2]))
		}, []bool{false, false, true}},
		"the file is cut short": {func(v *simdisk.Volume) { v.WriteFile(c.file(false), v.ReadFile(c.file(false))[:5000]) }, []bool{true, false, false}},
		"or gone":               {func(v *simdisk.Volume) { v.RemoveFile(c.file(false)) }, []bool{false, false, false}},
	} {
		m := simdisk.New(1)
		volume := m.Add("/d", simdisk.Config{})
		at, _ := m.Host().Look("/d")
		d, err := m.Host().Open("/d", at.Identity, false)
		if err != nil {
			t.Fatal(err)
		}
		var memory Arena
		shelf, page, elements := Local{bareHolder{d}}, c.NewPage(), memory.Elements(3)
		for i, element := range elements {
			element[0], element[4000] = byte(i+1), 1
			c.SetSum(page, format.Elements(i), element)
		}
		if err := Store(shelf, []Run{{Column: &c, Blocks: elements}, {Column: &c, Sums: true, Blocks: [][]byte{page}}}, disk.Cached); err != nil {
			t.Fatal(err)
		}
		test.harm(volume)
		parts := []Part{{Column: &c, Digest: c.Digest(0, page), Indexes: []format.Elements{0, 1, 2}, Elements: memory.Elements(3)}}
		shelf.Read(parts, disk.Cached)
		for i, got := range parts[0].Elements {
			if given := got != nil; given != test.want[i] || given && !slices.Equal(got, elements[i]) {
				t.Errorf("%s: element %d is given: %t", name, i, given)
			}
		}
	}
}
