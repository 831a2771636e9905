package arith

import (
	"math"
	"testing"
)

// longMul multiplies polynomials bit by bit, sharing no table with the package.
func longMul(a, b byte) (product byte) {
	for ; b != 0; b >>= 1 {
		product ^= a * (b & 1)
		a = a<<1 ^ 0x1D*(a>>7)
	}
	return product
}

func TestMulAndDiv(t *testing.T) {
	for i := range 1 << 16 {
		a, b := byte(i>>8), byte(i)
		product := longMul(a, b)
		if got := Mul(a, b); got != product {
			t.Fatalf("Mul(%d, %d) = %d, want %d", a, b, got, product)
		}
		if b == 0 {
			a = 0
		}
		if got := Div(product, b); got != a {
			t.Fatalf("Div(%d, %d) = %d, want %d", product, b, got, a)
		}
	}
}

func TestPowers(t *testing.T) {
	for i := 1; i < 256; i++ {
		a, want := byte(i), byte(1)
		for n := range 600 {
			if Pow(a, n) != want || longMul(Pow(a, -n), want) != 1 {
				t.Fatalf("Pow(%d, ±%d) = %d and %d, want %d and its inverse", a, n, Pow(a, n), Pow(a, -n), want)
			}
			if a == 2 && (Exp(n) != want || Exp(-n) != Inv(want)) {
				t.Fatalf("Exp(±%d) = %d and %d, want %d and its inverse", n, Exp(n), Exp(-n), want)
			}
			want = longMul(want, a)
		}
		if got := Mul(Pow(a, math.MaxInt), Pow(a, math.MinInt)); got != Inv(a) {
			t.Fatalf("the extreme powers of %d multiply to %d, want %d", a, got, Inv(a))
		}
	}
}

func TestZero(t *testing.T) {
	got := [...]byte{Inv(0), Div(5, 0), Pow(0, 0), Pow(0, 1), Pow(0, 255), Pow(0, -1)}
	if want := [...]byte{0, 0, 1, 0, 0, 0}; got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}
