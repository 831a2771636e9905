package binary

import (
	"fmt"
	"math/big"
	"slices"
	"sync"

	"ecfs/coding/internal/family"
)

// choosePrime sets p to the one given, or else to the smallest that works.
// Each has to be tested: the paper's bound on p is not sufficient, and a larger
// p can fail where a smaller one passes.
func (c *code) choosePrime(params family.Params) error {
	if _, given := params["p"]; given {
		c.p = int64(params.Get("p", 0))
		return c.checkPrime()
	}
	for c.p = 3; c.fits(); c.p += 2 {
		if c.checkPrime() == nil {
			return nil
		}
	}
	return fmt.Errorf("no p makes it MDS within %d symbols to a stripe", family.MaxSymbols)
}

func (c code) fits() bool { return int64(c.N())*c.l() <= family.MaxSymbols }

func (c code) checkPrime() error {
	if !c.fits() {
		return fmt.Errorf("with p=%d a stripe would have more than %d symbols", c.p, family.MaxSymbols)
	}
	if !twoIsPrimitive(c.p) {
		return fmt.Errorf("p must be a prime modulo which 2 is primitive, and %d is not", c.p)
	}
	if fatal := c.fatalErasure(); fatal != 0 {
		return fmt.Errorf("with p=%d it is not MDS: it could not survive the loss of columns %v", c.p, slices.Collect(fatal.All()))
	}
	return nil
}

// twoIsPrimitive reports whether 2 has order p-1, which also proves p prime.
func twoIsPrimitive(p int64) bool {
	if p < 3 {
		return false
	}
	order := int64(1)
	for power := int64(2); power != 1 && order < p; power = 2 * power % p {
		order++
	}
	return order == p-1
}

// verdicts remembers fatalErasure, by trial. The limits allow a few hundred.
var verdicts sync.Map

type trial struct {
	family.Geometry
	p int64
}

// fatalErasure returns r columns whose loss the code cannot survive, or none.
// It survives if their minor of the check matrix is coprime to
// 1 + x^T + ... + x^((p-1)T).
func (c code) fatalErasure() family.Columns {
	if known, ok := verdicts.Load(trial{c.Geometry, c.p}); ok {
		return known.(family.Columns)
	}
	modulus := new(big.Int)
	for i := range c.p {
		modulus.SetBit(modulus, int(i*c.period), 1)
	}
	// minors[set] is the determinant of those columns in the first checks,
	// expanded along the last of them. Signs do not matter over GF(2).
	minors := make([]big.Int, 1<<c.N())
	minors[0].SetInt64(1)
	var fatal family.Columns
	var term big.Int
	for set := family.Columns(1); set <= family.First(c.N()) && fatal == 0; set++ {
		if set.Count() > c.R {
			continue
		}
		minor := &minors[set]
		for j := range set.All() {
			if shift := c.shifts[set.Count()-1][j]; shift != absent {
				minor.Xor(minor, term.Lsh(&minors[set&^(1<<j)], uint(shift)))
			}
		}
		if set.Count() == c.R && !coprime(minor, modulus) {
			fatal = set
		}
	}
	verdicts.Store(trial{c.Geometry, c.p}, fatal)
	return fatal
}

// coprime is Euclid's algorithm on polynomials over GF(2), a bit to a term.
func coprime(f, g *big.Int) bool {
	a, b, shifted := new(big.Int).Set(f), new(big.Int).Set(g), new(big.Int)
	for b.Sign() != 0 {
		for a.BitLen() >= b.BitLen() {
			a.Xor(a, shifted.Lsh(b, uint(a.BitLen()-b.BitLen())))
		}
		a, b = b, a
	}
	return a.BitLen() == 1
}
