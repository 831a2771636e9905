package format

import (
	"math/rand/v2"
	"testing"
)

func TestBitmapAgreesWithASliceOfFlags(t *testing.T) {
	const size = 300
	random := rand.New(rand.NewPCG(1, 2))
	span := func() (start, end Elements) {
		a, b := Elements(random.IntN(size+1)), Elements(random.IntN(size+1))
		return min(a, b), max(a, b)
	}
	var b Bitmap
	var model [size]bool
	for range 2000 {
		start, end := span()
		in := random.IntN(2) == 0
		b.Set(start, end, in)
		for i := start; i < end; i++ {
			model[i] = in
		}
		var has, runs [size]bool
		var count Elements
		last := Elements(-1)
		for from, to := range b.Runs {
			if from <= last || to <= from {
				t.Fatalf("the run from %d to %d follows one that ends at %d", from, to, last)
			}
			for last = to; from < to; from++ {
				runs[from] = true
			}
		}
		start, end = span()
		for i := range Elements(size) {
			if has[i] = b.Has(i); model[i] && start <= i && i < end {
				count++
			}
		}
		if has != model || runs != model || b.Count(start, end) != count {
			t.Fatalf("%x differs from %v", b, model)
		}
	}
}
