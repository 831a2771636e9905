package arith_test

import (
	"fmt"
	"log"

	"ecfs/arith"
)

func ExampleMul() {
	product := arith.Mul(0x80, 2)
	fmt.Printf("%#x %#x\n", product, arith.Div(product, 2))
	// Output: 0x1d 0x80
}

// Two parities are made from two pieces of data, and then give both back.
func ExampleCombine() {
	data := [][]byte{[]byte("erasure"), []byte("coding!")}
	parity := [][]byte{make([]byte, 7), make([]byte, 7)}
	coef := []byte{
		1, 1,
		1, 2,
	}
	if err := arith.Combine(parity, data, coef); err != nil {
		log.Fatal(err)
	}

	m := arith.NewMatrix(2, 2)
	copy(m.Row(0), coef[:2])
	copy(m.Row(1), coef[2:])
	inverse, err := m.Inverse()
	if err != nil {
		log.Fatal(err)
	}
	recovered := [][]byte{make([]byte, 7), make([]byte, 7)}
	if err := arith.Combine(recovered, parity, append(inverse.Row(0), inverse.Row(1)...)); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s\n", recovered)
	// Output: [erasure coding!]
}

// A parity follows a change to one input without reading the others: adding the
// old contents again takes them out.
func ExampleAccumulate() {
	before, after, other := []byte{1, 2}, []byte{4, 8}, []byte{16, 32}
	parity := [][]byte{make([]byte, 2)}
	if err := arith.Combine(parity, [][]byte{before, other}, []byte{2, 1}); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%d\n", parity[0])

	if err := arith.Accumulate(parity, [][]byte{before, after}, []byte{2, 2}); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%d\n", parity[0])
	// Output:
	// [18 36]
	// [24 48]
}
