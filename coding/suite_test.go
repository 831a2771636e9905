package coding_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"ecfs/arith"
	"ecfs/coding"
)

type choice struct {
	name string
	k, r int
}

func (c choice) String() string { return fmt.Sprintf("%s %d+%d", c.name, c.k, c.r) }

func (c choice) code(t testing.TB) *coding.Code {
	t.Helper()
	code, err := coding.New(c.name, c.k, c.r)
	if err != nil {
		t.Fatal(err)
	}
	return code
}

// edges adds to the geometries with known costs: one data column, the widest
// stripe, and parameters that change how a repair goes.
var edges = []choice{
	{"diagonal", 1, 1}, {"diagonal", 1, 2}, {"diagonal", 1, 12}, {"diagonal", 63, 1}, {"diagonal", 46, 2},
	{"diagonal:s=1", 32, 32}, {"diagonal:s=5", 3, 2}, {"diagonal:h=3", 2, 4},
	{"diagonal-compact", 1, 4}, {"diagonal-compact", 4, 6}, {"diagonal-compact:s=3", 3, 9},
	{"zigzag", 1, 3}, {"access", 1, 2}, {"long", 1, 4}, {"long", 27, 2}, {"long-lowaccess", 16, 3},
	{"long-update", 1, 2}, {"transfer", 12, 4}, {"transfer", 5, 3}, {"miser", 1, 2}, {"miser", 3, 8},
	{"compound", 2, 3}, {"binary-odd:p=11", 4, 3}, {"rs-trace", 1, 2}, {"rs-trace:s=3", 1, 3},
}

// TestSuite holds every family to the same promises.
func TestSuite(t *testing.T) {
	choices := slices.Clone(edges)
	for _, line := range expectedCosts(t) {
		choices = append(choices, line.choice)
	}
	for _, name := range coding.Names() {
		if !slices.ContainsFunc(choices, func(c choice) bool { return c.name == name }) {
			t.Errorf("the suite does not cover %s", name)
		}
	}
	budget := 300_000
	if raceDetector() {
		budget /= 20
	}
	for _, c := range choices {
		t.Run(c.String(), func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, c.code(t))
			w.checkErasures(budget)
			w.checkPartialDecoding()
			w.checkRepairs()
			w.checkUpdates()
		})
	}
}

// symbolBytes is odd, so that no kernel gets only whole vectors.
const symbolBytes = 5

// world is an endless run of encoded stripes, made as they are asked for.
type world struct {
	*testing.T
	code    *coding.Code
	n       int
	random  *rand.Rand
	stripes map[int64]map[coding.Symbol][]byte
}

func newWorld(t *testing.T, code *coding.Code) *world {
	return &world{t, code, code.Data() + code.Parity(), rand.New(rand.NewPCG(1, 2)), map[int64]map[coding.Symbol][]byte{}}
}

func (w *world) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

// noise returns random symbols. As outputs, they show a plan that adds to its
// buffers where it should overwrite them.
func (w *world) noise(count int) [][]byte {
	symbols := make([][]byte, count)
	for i := range symbols {
		symbols[i] = noise(w.random, symbolBytes)
	}
	return symbols
}

func noise(random *rand.Rand, size int) []byte {
	b := make([]byte, size)
	for i := range b {
		b[i] = byte(random.Uint32())
	}
	return b
}

// anyStripe picks from the first three codewords.
func (w *world) anyStripe() int64 {
	return w.random.Int64N(3 * w.code.L() / int64(w.code.StripeRows()))
}

func (w *world) stripe(number int64) map[coding.Symbol][]byte {
	if w.stripes[number] == nil {
		rows, encoder := w.code.StripeRows(), w.code.Encoder(number)
		symbols, data := w.noise(w.n*rows), w.code.Data()*rows
		w.must(encoder.Run(symbols[:data], symbols[data:]))
		w.stripes[number] = map[coding.Symbol][]byte{}
		for i, s := range slices.Concat(encoder.Inputs(), encoder.Outputs()) {
			if s != (coding.Symbol{Column: i / rows, Row: i % rows}) {
				w.Fatalf("the encoder's symbol %d is %v", i, s)
			}
			w.stripes[number][s] = symbols[i]
		}
	}
	return w.stripes[number]
}

func (w *world) at(column int, row int64) []byte {
	rows := int64(w.code.StripeRows())
	return w.stripe(row / rows)[coding.Symbol{Column: column, Row: int(row % rows)}]
}

func (w *world) anyColumns(count int) coding.Columns {
	var set coding.Columns
	for _, column := range w.random.Perm(w.n)[:count] {
		set = set.With(column)
	}
	return set
}

// sets returns every set of 1 to most columns, or a sample if they exceed limit.
func (w *world) sets(most, limit int) []coding.Columns {
	sets := []coding.Columns{0}
	for column := range w.n {
		for _, set := range sets {
			if set.Count() < most {
				sets = append(sets, set.With(column))
			}
		}
		if len(sets) > limit {
			sets = sets[:limit]
			for i := range sets {
				sets[i] = w.anyColumns(most - i%2*w.random.IntN(most))
			}
			return sets
		}
	}
	return sets[1:]
}

// checkErasures decodes as many sets as fit in a budget of symbols.
func (w *world) checkErasures(budget int) {
	for _, missing := range w.sets(w.code.Parity(), 1+budget/(w.n*w.code.StripeRows())) {
		plan := w.decode(missing, nil)
		if got, want := len(plan.Outputs()), missing.Count()*w.code.StripeRows(); got != want {
			w.Fatalf("without %b: %d outputs, want %d", missing, got, want)
		}
		if got, most := len(plan.Inputs()), w.code.Data()*w.code.StripeRows(); got > most {
			w.Fatalf("without %b: %d inputs, more than the %d of k columns", missing, got, most)
		}
	}
	if _, err := w.code.Decoder(0, w.anyColumns(w.code.Parity()+1), nil); !errors.Is(err, coding.ErrTooManyErasures) {
		w.Fatalf("r+1 erasures gave %v", err)
	}
}

func (w *world) checkPartialDecoding() {
	for count := 1; count <= min(w.code.Parity(), 4); count++ {
		missing := w.anyColumns(count)
		var want []coding.Symbol
		for len(want) < 3 {
			if column := w.random.IntN(w.n); missing.Has(column) {
				want = append(want, coding.Symbol{Column: column, Row: w.random.IntN(w.code.StripeRows())})
				if got := w.decode(missing, want).Outputs(); !slices.Equal(got, want) {
					w.Fatalf("outputs %v, want %v", got, want)
				}
			}
		}
	}
}

func (w *world) decode(missing coding.Columns, want []coding.Symbol) *coding.Plan {
	number := w.anyStripe()
	stripe := w.stripe(number)
	plan, err := w.code.Decoder(number, missing, want)
	w.must(err)
	var in [][]byte
	for _, s := range plan.Inputs() {
		if missing.Has(s.Column) {
			w.Fatalf("without %b: the plan reads %v", missing, s)
		}
		in = append(in, stripe[s])
	}
	out := w.noise(len(plan.Outputs()))
	w.must(plan.Run(in, out))
	for i, s := range plan.Outputs() {
		if !bytes.Equal(out[i], stripe[s]) {
			w.Fatalf("stripe %d without %b: %v is wrong", number, missing, s)
		}
	}
	return plan
}

// checkRepairs demands a repair of every single column. With more columns lost
// or absent, whatever repair is offered must be right.
func (w *world) checkRepairs() {
	for column := range w.n {
		lost := coding.Columns(0).With(column)
		_, err := w.repair(lost, ^lost)
		w.must(err)
	}
	for range 20 {
		lost := w.anyColumns(1 + w.random.IntN(w.code.Parity()))
		present := ^lost &^ w.anyColumns(w.random.IntN(w.code.Parity()+1))
		if _, err := w.repair(lost, present); !errors.Is(err, coding.ErrNoRepair) {
			w.must(err)
		}
	}
}

// repair regenerates one unit from what its helpers send, and nothing else.
func (w *world) repair(lost, present coding.Columns) (*coding.RepairUnit, error) {
	repair, err := w.code.Repair(lost, present)
	if err != nil {
		return nil, err
	}
	row := w.random.Int64N(3 * w.code.L())
	unit := repair.Unit(row)
	rows := unit.Rows()
	if !slices.Contains(rows, row) || !slices.IsSorted(rows) || !slices.Equal(repair.Unit(rows[len(rows)-1]).Rows(), rows) {
		w.Fatalf("the unit of row %d has rows %v", row, rows)
	}
	var sent [][]byte
	for _, h := range unit.Helpers() {
		if !present.Has(h.Column()) || h.Sends() == 0 || !slices.IsSorted(h.Reads()) {
			w.Fatalf("losing %b: helper %d reads %v and sends %d", lost, h.Column(), h.Reads(), h.Sends())
		}
		var read [][]byte
		for _, i := range h.Reads() {
			read = append(read, w.at(h.Column(), rows[i]))
		}
		sums := w.noise(h.Sends())
		w.must(h.Run(read, sums))
		sent = append(sent, sums...)
	}
	out := w.noise(lost.Count() * len(rows))
	w.must(unit.Combine(sent, out))
	for column := range w.n {
		for i := 0; i < len(rows) && lost.Has(column); i++ {
			if !bytes.Equal(out[0], w.at(column, rows[i])) {
				w.Fatalf("losing %b: row %d of column %d is wrong", lost, rows[i], column)
			}
			out = out[1:]
		}
	}
	return unit, nil
}

// checkUpdates changes symbols through Touches, and then encodes afresh.
func (w *world) checkUpdates() {
	number := w.anyStripe()
	stripe, encoder := w.stripe(number), w.code.Encoder(number)
	var data [][]byte
	for _, s := range encoder.Inputs() {
		data = append(data, stripe[s])
		if s.Row != 0 && w.random.IntN(w.code.StripeRows()) >= 8 {
			continue
		}
		change := w.noise(1)
		for _, term := range w.code.Touches(number, s) {
			w.must(arith.Accumulate([][]byte{stripe[term.Symbol]}, change, []byte{term.Coefficient}))
		}
		w.must(arith.Accumulate([][]byte{stripe[s]}, change, []byte{1}))
	}
	parity := w.noise(len(encoder.Outputs()))
	w.must(encoder.Run(data, parity))
	for i, s := range encoder.Outputs() {
		if !bytes.Equal(parity[i], stripe[s]) {
			w.Fatalf("after updates, %v is not what encoding gives", s)
		}
	}
}
