package long

import (
	"ecfs/arith"
	"ecfs/coding/internal/family"
	"ecfs/coding/internal/linear"
)

var extraGeometry = family.Geometry{K: 4, R: 2}

// newExtra returns Figure 1, which fits a fourth data column into two rows.
func newExtra() family.Code {
	y, yy := arith.Exp(85), arith.Exp(170) // the subfield GF(4)
	matrices := [4][2][2]byte{{{y, 1}, {0, yy}}, {{y, 0}, {1, yy}}, {{yy, 0}, {0, y}}, {{1, 0}, {0, 1}}}
	subspaces := [4][2]byte{{1, 0}, {0, 1}, {1, 1}, {1, y}}
	sum := func(coef [2]byte) linear.Sum {
		return linear.Sum{family.At(0, coef[0]), family.At(1, coef[1])}.Normal()
	}
	s := family.Shares{Geometry: extraGeometry, L: 2, Share: func(t, j int, row int64) linear.Sum {
		if t == 0 {
			return linear.Sum{family.At(row, 1)}
		}
		return sum(matrices[j][row])
	}}
	return s.Code(func(lost int) family.Scheme {
		if lost >= s.K {
			return s.ByEncoding(lost)
		}
		return s.BySums(lost, func(j int) []linear.Sum {
			if lost == 3 && j == s.K+1 {
				// The extra column's matrix moves nothing, so the two parities
				// have to look at it through different subspaces.
				return []linear.Sum{sum([2]byte{1, yy})}
			}
			return []linear.Sum{sum(subspaces[lost])}
		})
	})
}
