package arith

// kernel is one implementation of Combine and Accumulate. It is a number to
// switch on, because a call through a function value or an interface would move
// the caller's arguments to the heap.
type kernel uint8

const (
	plainGo kernel = iota
	avx2
	avx2GFNI
	avx512GFNI
	neon
)

var kernelNames = [...]string{
	plainGo:    "go",
	avx2:       "avx2",
	avx2GFNI:   "avx2-gfni",
	avx512GFNI: "avx512-gfni",
	neon:       "neon",
}

func (k kernel) String() string { return kernelNames[k] }

const (
	// passOutputs is how many outputs the assembly can sum in registers at once.
	passOutputs = 4
	// spanBytes bounds one pass, so that the next finds the inputs still in
	// cache, and so that the scheduler never waits long for the assembly.
	spanBytes = 32 << 10
)

// apply is Accumulate if add is set, and otherwise Combine, for sizes known to fit.
func (k kernel) apply(out, in [][]byte, coef []byte, add bool) {
	if len(out) == 0 || len(in) == 0 {
		if !add {
			for _, dst := range out {
				clear(dst)
			}
		}
		return
	}
	f, group := formOf(len(out), len(in), coef), passOutputs
	if f == xor {
		group = 1
	}
	for from, size := 0, len(out[0]); from < size; {
		to := from + min(spanBytes, size-from)
		for i := 0; i < len(out); i += group {
			outs, coefs := out[i:min(i+group, len(out))], coef[i*len(in):]
			if done := k.vectorPass(f, outs, in, coefs, from, to, add); done < to {
				plainPass(outs, in, coefs, done, to, add)
			}
		}
		from = to
	}
}
