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

// form is a pattern of coefficients that has a routine of its own.
type form uint8

const (
	general form = iota
	// delta has two inputs with equal coefficients, such as the old and new
	// contents of an element. Adding them first halves the multiplications.
	delta
	// xor has no coefficient but 1.
	xor
	// balanced has coefficients that add up to 1 for each input, as under any
	// code with a check that is a plain sum. The last output is then the sum of
	// the inputs and the other outputs, and takes no multiplication.
	balanced
)

const (
	// passOutputs is how many outputs the assembly can sum in registers at once.
	passOutputs = 4
	// spanBytes bounds one pass, so that the next finds the inputs still in
	// cache, and so that the scheduler never waits long for the assembly.
	spanBytes = 32 << 10
)

func formOf(outputs, inputs int, coef []byte) form {
	switch {
	case allOnes(coef):
		return xor
	case inputs == 2 && equalPairs(coef):
		return delta
	case outputs <= passOutputs && columnsAddUpToOne(inputs, coef):
		return balanced
	default:
		return general
	}
}

func allOnes(coef []byte) bool {
	for _, c := range coef {
		if c != 1 {
			return false
		}
	}
	return true
}

func equalPairs(coef []byte) bool {
	for i := 1; i < len(coef); i += 2 {
		if coef[i-1] != coef[i] {
			return false
		}
	}
	return true
}

func columnsAddUpToOne(inputs int, coef []byte) bool {
	for j := range inputs {
		var sum byte
		for i := j; i < len(coef); i += inputs {
			sum ^= coef[i]
		}
		if sum != 1 {
			return false
		}
	}
	return true
}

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
