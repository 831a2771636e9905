package geometry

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
			g := scale.GeometryFor(code, scale.ColumnLimit(64<<20))
			if g.RegionRows%g.StripeRows != 0 || g.RegionData() > format.MaxRegionElements {
				t.Fatalf("%s: %+v has regions that cannot be stored", name, g)
			}
			for e := range 2*g.RegionData() + 1 {
				p := g.PlaceOf(e)
				s, symbol := g.SliceOf(p)
				if p.Column >= g.K || g.LogicalOf(p) != e || g.PlaceIn(s, symbol) != p ||
					s.Stripe != int64(e/g.StripeData()) || g.RegionOf(p) != int64(e/g.RegionData()) {
					t.Fatalf("%s: %+v puts element %d at %+v, in %+v", name, g, e, p, s)
				}
			}
		}
	}
	if tried == 0 {
		t.Fatal("no code was tried")
	}
}
