package coding

import "ecfs/coding/internal/linear"

// RepairUnit is the smallest piece of a [Repair] that is complete in itself: a
// few rows for a diagonal code, and a codeword for the others. Its slices are
// shared: do not change them.
type RepairUnit struct {
	repair   *Repair
	combiner *linear.Program
	err      error // why there is no combiner; no offered code has one
	// The rows are in few where they fit, which saves an allocation.
	few  [8]int64
	many []int64
}

// Unit returns the unit that regenerates this row. Rows are absolute: they go
// on beyond l, codeword after codeword. The units partition them.
func (r *Repair) Unit(row int64) *RepairUnit {
	// This is short enough to be inlined, so the unit can stay on the stack.
	u := &RepairUnit{repair: r}
	u.locate(row)
	return u
}

func (u *RepairUnit) locate(row int64) {
	r := u.repair
	phase := r.code.phase(row)
	first := phase
	for _, digit := range r.scheme.Unit {
		first = digit.Set(first, 0)
	}
	u.combiner, u.err = r.combiner(first)
	if len(r.offsets) > len(u.few) {
		u.many = make([]int64, len(r.offsets))
	}
	r.appendRows(u.Rows()[:0], row-phase+first)
}

// Rows returns, ascending, the absolute rows that the unit regenerates in each
// lost column. Helpers read no others.
func (u *RepairUnit) Rows() []int64 {
	if u.many != nil {
		return u.many
	}
	return u.few[:len(u.repair.offsets)]
}

// Helpers returns the helpers by rising column. They are the same in every
// unit of a repair.
func (u *RepairUnit) Helpers() []Helper { return u.repair.helpers }

// Combine computes the lost symbols. sent holds what the helpers sent, in the
// order of [RepairUnit.Helpers]. out receives the lost columns in rising order,
// each with all of [RepairUnit.Rows]. Buffers are as for [Plan.Run].
func (u *RepairUnit) Combine(sent, out [][]byte) error {
	if u.err != nil {
		return u.err
	}
	return u.combiner.Run(sent, out)
}

// Helper is one surviving column's part in a [RepairUnit].
type Helper struct {
	column, sends int
	reads         []int
	program       *linear.Program
}

// Column returns the helper's column.
func (h Helper) Column() int { return h.column }

// Reads returns the rows that the helper reads, as rising indexes into
// [RepairUnit.Rows]. The slice is shared: do not change it.
func (h Helper) Reads() []int { return h.reads }

// Sends returns the number of symbols that the helper sends.
func (h Helper) Sends() int { return h.sends }

// Run overwrites sent with what the helper sends, given the symbols that
// [Helper.Reads] names. Buffers are as for [Plan.Run].
func (h Helper) Run(read, sent [][]byte) error { return h.program.Run(read, sent) }
