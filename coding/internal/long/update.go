package long

import (
	"ecfs/arith"
	"ecfs/coding/internal/family"
	"ecfs/coding/internal/linear"
)

var updateLimits = family.Limits{2: 18}

// NewUpdate returns Construction 3. Two columns share each binary digit: the
// first's matrix swaps the two rows of a line, and the second's is diagonal.
func NewUpdate(g family.Geometry, _ family.Params) (family.Code, error) {
	if err := updateLimits.Admit(g); err != nil {
		return family.Code{}, err
	}
	m := (g.K + 1) / 2
	digit := func(j int) family.Digit { return family.Digit{Stride: family.Power(2, m-1-j%m), Base: 2} }
	s := family.Shares{Geometry: g, L: family.Power(2, m), Share: func(t, j int, row int64) linear.Sum {
		switch i, w := j%m, digit(j).Of(row); {
		case t == 0:
			return linear.Sum{family.At(row, 1)}
		case j < m:
			return linear.Sum{family.At(digit(j).Set(row, 1-w), arith.Exp(3*i))}
		default:
			return linear.Sum{family.At(row, arith.Exp(3*i+1+w))}
		}
	}}
	return s.Code(func(lost int) family.Scheme {
		switch {
		case lost >= g.K:
			return s.ByEncoding(lost)
		case lost < m:
			return s.BySlice(lost, digit(lost), 0)
		default:
			return s.BySums(lost, func(int) []linear.Sum { return digit(lost).Lines(s.L, family.Plain) })
		}
	}), nil
}
