package arith

import (
	"bytes"
	"errors"
	"slices"
	"testing"
)

func TestMatrixMul(t *testing.T) {
	random := newRandom()
	a, b := Matrix{5, 3, randomBytes(random, 5*3)}, Matrix{3, 70, randomBytes(random, 3*70)}
	got, err := a.Mul(b)
	if err != nil || got.Rows() != 5 || got.Cols() != 70 {
		t.Fatalf("got a %dx%d matrix and error %v", got.Rows(), got.Cols(), err)
	}
	for i := range got.Rows() {
		for j := range got.Cols() {
			var want byte
			for k := range a.Cols() {
				want ^= longMul(a.At(i, k), b.At(k, j))
			}
			if got.At(i, j) != want {
				t.Fatalf("entry %d, %d is %d, want %d", i, j, got.At(i, j), want)
			}
		}
	}
}

func TestInverse(t *testing.T) {
	for _, n := range []int{0, 1, 2, 7, 32, 100} {
		// A Vandermonde matrix is invertible. Its zero, in the top right corner
		// of the usual order, is moved to the top left to force a row exchange.
		m, identity := NewMatrix(n, n), NewMatrix(n, n)
		for i := range n {
			identity.Set(i, i, 1)
			for j := range n {
				m.Set(i, j, Pow(byte(i), n-1-j))
			}
		}
		before := slices.Clone(m.entries)
		inverse, err := m.Inverse()
		if err != nil {
			t.Fatalf("size %d: %v", n, err)
		}
		if !bytes.Equal(m.entries, before) {
			t.Errorf("size %d: the matrix was changed", n)
		}
		if product, err := m.Mul(inverse); err != nil || !bytes.Equal(product.entries, identity.entries) {
			t.Errorf("size %d: the product with the inverse is not the identity (error %v)", n, err)
		}
	}
}

func TestMatrixErrors(t *testing.T) {
	dependent := Matrix{3, 3, []byte{1, 2, 3, 4, 5, 6, 1 ^ 8, 2 ^ 10, 3 ^ 12}}
	for _, m := range []Matrix{dependent, NewMatrix(1, 1)} {
		if _, err := m.Inverse(); !errors.Is(err, ErrSingular) {
			t.Errorf("inverting %v: got %v, want ErrSingular", m, err)
		}
	}
	wide := NewMatrix(2, 3)
	if _, err := wide.Inverse(); !errors.Is(err, ErrSize) {
		t.Errorf("inverting 2x3: got %v, want ErrSize", err)
	}
	if _, err := wide.Mul(wide); !errors.Is(err, ErrSize) {
		t.Errorf("2x3 times 2x3: got %v, want ErrSize", err)
	}
	if m := NewMatrix(-1, -2); m.Rows() != 0 || m.Cols() != 0 {
		t.Errorf("negative dimensions gave %dx%d", m.Rows(), m.Cols())
	}
}
