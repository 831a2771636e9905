package stripe

import (
	"testing"

	"ecfs/coding"
	"ecfs/internal/base/format"
)

func TestEveryElementHasOnePlaceInOneStripeOfOneRegion(t *testing.T) {
	tried := 0
	for _, name := range coding.Names() {
		code, err := coding.New(name, 4, 2)
		if err != nil {
			continue // not every family has this shape
		}
		for _, scale := range []Scale{FullScale, {Symbol: 2, Region: 16, Column: 256 << 10}} {
			tried++
			g := scale.geometryFor(code, scale.columnLimit(64<<20))
			if g.regionRows%g.stripeRows != 0 || g.regionData() > format.MaxRegionElements {
				t.Fatalf("%s: %+v has regions that cannot be stored", name, g)
			}
			for e := range 2*g.regionData() + 1 {
				p := g.placeOf(e)
				s, symbol := g.sliceOf(p)
				if p.column >= g.k || g.logicalOf(p) != e || g.placeIn(s, symbol) != p ||
					s.stripe != int64(e/g.stripeData()) || g.regionOf(p) != int64(e/g.regionData()) {
					t.Fatalf("%s: %+v puts element %d at %+v, in %+v", name, g, e, p, s)
				}
			}
		}
	}
	if tried == 0 {
		t.Fatal("no code was tried")
	}
}

func TestCapacityUsesEveryMemberThatHasPartners(t *testing.T) {
	for _, c := range []struct {
		k, r  int
		rooms []int64 // in elements
		want  format.Elements
	}{
		{4, 2, []int64{10, 10, 10, 10, 10, 10}, 40},
		{4, 2, []int64{10, 10, 10, 10, 10, 4}, 4*4 + 6*3},
		{2, 1, []int64{30, 10, 10, 10, 10}, 40},
		{2, 1, []int64{9, 9, 9, 9}, 24},
		{2, 1, []int64{100, 10, 10}, 20},
		{2, 2, []int64{10, 10, 0, -5}, 0},
	} {
		g := geometry{k: c.k, n: c.k + c.r, symbol: 1, stripeRows: 1, regionRows: 1}
		var rooms []room
		for _, n := range c.rooms {
			rooms = append(rooms, room{bytes: n * format.ElementSize})
		}
		if got := g.capacity(rooms, false); got != c.want {
			t.Errorf("%d+%d on %v: got %d, want %d", c.k, c.r, c.rooms, got, c.want)
		}
	}
}
