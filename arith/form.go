package arith

import "slices"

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
	// summed has a last output that is the plain sum of the first few inputs.
	summed
)

func formOf(outputs, inputs int, coef []byte) form {
	switch {
	case leadingOnes(coef) == len(coef):
		return xor
	case inputs == 2 && equalPairs(coef):
		return delta
	case outputs == 1 || outputs > passOutputs:
		return general
	case columnsAddUpToOne(inputs, coef):
		return balanced
	case onesThenZeros(coef[len(coef)-inputs:]):
		return summed
	default:
		return general
	}
}

func leadingOnes(coef []byte) int {
	ones := 0
	for ones < len(coef) && coef[ones] == 1 {
		ones++
	}
	return ones
}

func onesThenZeros(row []byte) bool {
	ones := leadingOnes(row)
	return ones > 0 && !slices.ContainsFunc(row[ones:], func(c byte) bool { return c != 0 })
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
