package coding

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"ecfs/coding/internal/family"
)

// advice names the nearest choices that work, for a name that does not at g.
// It finds them by trying, so it cannot disagree with the families' rules.
func (s spec) advice(g family.Geometry) string {
	var choices []string
	offer := func(s spec, g family.Geometry) {
		choices = append(choices, fmt.Sprintf("%s at %d+%d", s, g.K, g.R))
	}
	other, sameGeometry := s.nearestParams(g)
	if sameGeometry {
		offer(other, g)
	}
	if near, ok := s.nearestGeometry(g); ok {
		offer(s, near)
	} else if !sameGeometry {
		bare := spec{construction: s.construction}
		near, _ = bare.nearestGeometry(g)
		offer(bare, near)
	}
	for _, general := range fallbacks {
		if !sameGeometry && general.works(g) {
			offer(general, g)
			break
		}
	}
	return "use " + strings.Join(choices, ", or ")
}

func (s spec) works(g family.Geometry) bool {
	_, err := s.define(g)
	return err == nil
}

// nearestParams changes one parameter as little as it can, or else drops all.
func (s spec) nearestParams(g family.Geometry) (spec, bool) {
	for distance := range maxColumns {
		for _, key := range slices.Backward(s.construction.keys) {
			if len(s.params) > 0 && s.params[key] == nil {
				continue
			}
			given := s.params.Get(key, min(g.R, maxColumns))
			for _, value := range []int{given - distance, given + distance} {
				other := spec{s.construction, family.Params{}}
				maps.Copy(other.params, s.params)
				other.params[key] = []int{value}
				if value > 0 && other.works(g) {
					return other, true
				}
			}
		}
	}
	bare := spec{construction: s.construction}
	return bare, bare.works(g)
}

// nearestGeometry would rather change k than r, which sets the safety.
func (s spec) nearestGeometry(g family.Geometry) (family.Geometry, bool) {
	k, r := min(max(g.K, 1), maxColumns), min(max(g.R, 1), maxColumns)
	for dr := range maxColumns {
		for dk := range maxColumns {
			for _, near := range []family.Geometry{
				{K: k - dk, R: r + dr}, {K: k + dk, R: r + dr}, {K: k - dk, R: r - dr}, {K: k + dk, R: r - dr},
			} {
				if s.works(near) {
					return near, true
				}
			}
		}
	}
	return g, false
}
