package arith

import "encoding/binary"

// products[a][b] is Mul(a, b).
var products = productTable()

func productTable() *[256][256]byte {
	table := new([256][256]byte)
	for a := 1; a < len(table); a++ {
		// Multiplication distributes, so most rows are the sum of two earlier ones.
		if lowest := a & -a; lowest != a {
			table[a] = table[a-lowest]
			addPlain(table[a][:], table[lowest][:])
			continue
		}
		for b := range table[a] {
			table[a][b] = Mul(byte(a), byte(b))
		}
	}
	return table
}

// plainPass computes the bytes [from, to) of every output without assembly.
func plainPass(out, in [][]byte, coef []byte, from, to int, add bool) {
	for i, dst := range out {
		dst = dst[from:to]
		if !add {
			clear(dst)
		}
		for j, src := range in {
			switch c := coef[i*len(in)+j]; c {
			case 0:
			case 1:
				addPlain(dst, src[from:to])
			default:
				addProductPlain(dst, src[from:to], &products[c])
			}
		}
	}
}

func addPlain(dst, src []byte) {
	word := binary.NativeEndian
	for ; len(dst) >= 8 && len(src) >= 8; dst, src = dst[8:], src[8:] {
		word.PutUint64(dst, word.Uint64(dst)^word.Uint64(src))
	}
	for p, v := range src {
		dst[p] ^= v
	}
}

func addProductPlain(dst, src []byte, times *[256]byte) {
	dst = dst[:len(src)]
	for p, v := range src {
		dst[p] ^= times[v]
	}
}
