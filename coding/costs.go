package coding

// Costs is what a code costs, in symbols.
type Costs struct {
	// L is the number of symbols that a column has in one codeword.
	L int64
	// UpdateMin and UpdateMax bound the parity symbols that one data symbol touches.
	UpdateMin, UpdateMax int
	// Repair has an entry for each column, in order.
	Repair []RepairCost
}

// RepairCost is what it takes to regenerate one column of one codeword while
// all the others are present. Plain decoding reads and transfers k*l symbols.
type RepairCost struct {
	// Column is the lost column, and Helpers the number that take part.
	Column, Helpers int
	// Read counts the symbols that the helpers read, and Transferred those
	// that they send.
	Read, Transferred int64
}

// Costs counts the costs from the code's plans. That takes up to a few seconds
// for the largest codes, so keep the result.
func (c *Code) Costs() Costs {
	// A diagonal code's stripes all cost the same, and so do its units.
	encoder := c.Encoder(0)
	costs := Costs{L: c.L(), UpdateMin: len(encoder.outputs)}
	for first := 0; first < len(encoder.inputs); first += probeWidth {
		for _, terms := range probe(encoder, first) {
			costs.UpdateMin = min(costs.UpdateMin, len(terms))
			costs.UpdateMax = max(costs.UpdateMax, len(terms))
		}
	}
	for column := range c.geometry.N() {
		repair, err := c.Repair(Columns(0).With(column), Columns(c.allColumns()))
		if err != nil {
			panic(err) // every family repairs any one column from all the others
		}
		cost := RepairCost{Column: column, Helpers: len(repair.helpers)}
		units := c.L() / int64(len(repair.offsets))
		for _, h := range repair.helpers {
			cost.Read += units * int64(len(h.reads))
			cost.Transferred += units * int64(h.sends)
		}
		costs.Repair = append(costs.Repair, cost)
	}
	return costs
}
