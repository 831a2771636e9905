package arith

import (
	"fmt"
	"testing"
)

// BenchmarkForms times every kernel on each form, with slices that stay in
// cache. Package coding has the benchmarks beside klauspost/reedsolomon.
func BenchmarkForms(b *testing.B) {
	const size = 4 << 10
	eachKernel(b, func(b *testing.B) {
		for _, shape := range []struct {
			name            string
			form            form
			outputs, inputs int
		}{
			{"general", general, 2, 4}, {"general", general, 4, 10}, {"general", general, 4, 16},
			{"balanced", balanced, 2, 4}, {"balanced", balanced, 4, 10}, {"summed", summed, 4, 16},
			{"delta", delta, 2, 2}, {"delta", delta, 4, 2}, {"xor", xor, 1, 2}, {"xor", xor, 1, 8},
		} {
			b.Run(fmt.Sprintf("%s/%d+%d", shape.name, shape.inputs, shape.outputs), func(b *testing.B) {
				random := newRandom()
				var all [][]byte
				for range shape.outputs + shape.inputs {
					all = append(all, randomBytes(random, size))
				}
				coef := coefficients(random, shape.form, shape.outputs, shape.inputs)
				b.SetBytes(int64(shape.inputs * size))
				for b.Loop() {
					if err := call(all[:shape.outputs], all[shape.outputs:], coef, shape.form == delta); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	})
}
