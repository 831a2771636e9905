//go:build (amd64 || arm64) && !purego

package arith

// nibbleProducts[c] holds the products of c with the 16 low nibbles, then with
// the 16 high ones: each half is the table of one byte shuffle.
var nibbleProducts = nibbleTable()

func nibbleTable() *[256][32]byte {
	table := new([256][32]byte)
	for c := range table {
		for nibble := range 16 {
			table[c][nibble] = products[c][nibble]
			table[c][16+nibble] = products[c][nibble<<4]
		}
	}
	return table
}
