package linear

import "slices"

const (
	// loadCost is the cost of loading an input, where multiplying it into one
	// output costs 1.
	loadCost = 2
	// maxFused bounds the outputs of a fused step to what registers can hold.
	maxFused = 8
)

// fuse merges steps that share inputs, wherever the model above says that one
// kernel call is cheaper than two. Inputs ascend within each step.
func fuse(steps []step, vars int) []step {
	fused := make([]step, 0, len(steps))
	// By variable, counting steps from 1: the one that assigns it, and the
	// last that reads it.
	writer, reader := make([]int32, vars), make([]int32, vars)
	for _, st := range steps {
		var ready int32
		for _, v := range st.in {
			ready = max(ready, writer[v])
		}
		var home, tried int32
		best := 0
		for _, v := range st.in {
			// A step may move up to any place after its inputs are ready.
			if n := reader[v]; n > ready && n != tried && n != home {
				tried = n
				if saved := saving(fused[n-1], st); saved > best {
					home, best = n, saved
				}
			}
		}
		if home == 0 {
			fused = append(fused, st)
			home = int32(len(fused))
		} else {
			fused[home-1] = merge(fused[home-1], st)
		}
		for _, v := range st.in {
			reader[v] = home
		}
		for _, v := range st.out {
			writer[v] = home
		}
	}
	return fused
}

func saving(a, b step) int {
	outputs := len(a.out) + len(b.out)
	if outputs > maxFused {
		return 0
	}
	inputs := len(a.in)
	for _, v := range b.in {
		if _, shared := slices.BinarySearch(a.in, v); !shared {
			inputs++
		}
	}
	aPlain, bPlain := a.plainRow() >= 0, b.plainRow() >= 0
	return cost(len(a.in), len(a.out), aPlain) + cost(len(b.in), len(b.out), bPlain) - cost(inputs, outputs, aPlain || bPlain)
}

// cost is that of one kernel call, in which one plain sum takes no products.
func cost(inputs, outputs int, plain bool) int {
	if plain {
		outputs--
	}
	return inputs * (loadCost + outputs)
}

func merge(a, b step) step {
	in := slices.Concat(a.in, b.in)
	slices.Sort(in)
	both := step{out: slices.Concat(a.out, b.out), in: slices.Clone(slices.Compact(in))}
	both.coef = make([]byte, len(both.out)*len(both.in))
	first := 0
	for _, st := range []step{a, b} {
		for j, v := range st.in {
			column, _ := slices.BinarySearch(both.in, v)
			for i := range st.out {
				both.row(first + i)[column] = st.row(i)[j]
			}
		}
		first += len(st.out)
	}
	return both
}
