package coding_test

import (
	"fmt"
	"log"

	"ecfs/coding"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// Two parity columns bring back any two columns.
func Example() {
	code, err := coding.New("diagonal", 3, 2)
	check(err)
	const symbolSize = 4
	columns := [][]byte{[]byte("any two "), []byte("of five "), []byte("can fail"), make([]byte, 8), make([]byte, 8)}
	check(code.Encode(columns, symbolSize))

	clear(columns[0])
	clear(columns[2])
	check(code.Decode(columns, symbolSize, coding.Columns(0).With(0).With(2)))
	fmt.Printf("%s%s%s\n", columns[0], columns[1], columns[2])
	// Output: any two of five can fail
}

func ExampleNew() {
	_, err := coding.New("zigzag", 20, 4)
	fmt.Println(err)
	// Output:
	// code zigzag does not work at 20+4: with 4 parity columns it has at most 6 data columns; use zigzag at 6+4, or diagonal at 20+4
}

func ExampleCode_Update() {
	code, err := coding.New("diagonal", 2, 1)
	check(err)
	columns := [][]byte{[]byte("cold tea"), []byte("and cake"), make([]byte, 8)}
	check(code.Encode(columns, 4))

	check(code.Update(columns, 4, 0, 0, []byte("warm")))

	clear(columns[0]) // the parity has followed
	check(code.Decode(columns, 4, coding.Columns(0).With(0)))
	fmt.Printf("%s\n", columns[0])
	// Output: warm tea
}

func ExampleCode_Regenerate() {
	code, err := coding.New("zigzag", 4, 2) // a stripe has 8 rows
	check(err)
	columns := [][]byte{[]byte("northern"), []byte("southern"), []byte("eastward"), []byte("westward"), make([]byte, 8), make([]byte, 8)}
	check(code.Encode(columns, 1))

	clear(columns[1])
	traffic, err := code.Regenerate(columns, 1, coding.Columns(0).With(1))
	check(err)
	fmt.Printf("%s, from %d symbols where decoding reads %d\n", columns[1], traffic.Read, 4*8)
	// Output: southern, from 20 symbols where decoding reads 32
}

// A plan says which symbols to fetch before any are read.
func ExampleCode_Decoder() {
	code, err := coding.New("zigzag", 4, 2)
	check(err)
	plan, err := code.Decoder(0, coding.Columns(0).With(1), []coding.Symbol{{Column: 1, Row: 5}})
	check(err)
	fmt.Println(plan.Inputs())
	// Output: [{0 5} {2 5} {3 5} {4 5}]
}

// The two steps of a repair may run on different machines.
func ExampleCode_Repair() {
	code, err := coding.New("diagonal", 2, 2)
	check(err)
	columns := [][]byte{[]byte("ab"), []byte("cd"), make([]byte, 2), make([]byte, 2)}
	check(code.Encode(columns, 1))

	repair, err := code.Repair(0b0001, 0b1110)
	check(err)
	unit := repair.Unit(0)
	var sent [][]byte
	for _, helper := range unit.Helpers() {
		var read, sums [][]byte
		for _, i := range helper.Reads() {
			read = append(read, columns[helper.Column()][unit.Rows()[i]:][:1])
		}
		for range helper.Sends() {
			sums = append(sums, make([]byte, 1))
		}
		check(helper.Run(read, sums))
		sent = append(sent, sums...)
	}
	out := [][]byte{{0}, {0}}
	check(unit.Combine(sent, out))
	fmt.Printf("rows %v are %s, from %d symbols\n", unit.Rows(), out, len(sent))
	// Output: rows [0 1] are [a b], from 3 symbols
}

func ExampleCode_Costs() {
	code, err := coding.New("diagonal", 4, 2)
	check(err)
	costs := code.Costs()
	fmt.Printf("l = %d, %+v\n", costs.L, costs.Repair[0])
	// Output: l = 64, {Column:0 Helpers:5 Read:320 Transferred:160}
}
