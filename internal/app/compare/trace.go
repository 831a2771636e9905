package compare

import "ecfs/coding"

// Helper is one column's part in the repair of another, over one codeword.
type Helper struct {
	Column int
	// Rows says, for each row, which of the sent symbols it enters. A row that
	// enters none is not read.
	Rows [][]int
	// Terms counts, for each sent symbol, the rows that it is made of.
	Terms []int
}

// Trace finds out what each helper does to repair a column, by running it. It
// takes memory in the square of l.
func (c Code) Trace(lost int) ([]Helper, error) {
	var present coding.Columns
	for column := range c.Data + c.Parity {
		present = present.With(column)
	}
	repair, err := c.code.Repair(coding.Columns(0).With(lost), present)
	if err != nil {
		return nil, err
	}
	var helpers []Helper
	for _, h := range repair.Unit(0).Helpers() {
		helpers = append(helpers, Helper{Column: h.Column(), Rows: make([][]int, c.L)})
	}
	for row := range c.L {
		unit := repair.Unit(row)
		if unit.Rows()[0] != row {
			continue // it was traced at its first row
		}
		for i, h := range unit.Helpers() {
			if err := helpers[i].add(h, unit.Rows()); err != nil {
				return nil, err
			}
		}
	}
	return helpers, nil
}

// add runs h on the identity matrix, so that what it sends is its coefficients.
func (t *Helper) add(h coding.Helper, rows []int64) error {
	reads := h.Reads()
	identity, sent := make([][]byte, len(reads)), make([][]byte, h.Sends())
	for i := range identity {
		identity[i] = make([]byte, len(reads))
		identity[i][i] = 1
	}
	for i := range sent {
		sent[i] = make([]byte, len(reads))
	}
	if err := h.Run(identity, sent); err != nil {
		return err
	}
	for _, coefficients := range sent {
		terms := 0
		for i, coefficient := range coefficients {
			if row := rows[reads[i]]; coefficient != 0 {
				t.Rows[row] = append(t.Rows[row], len(t.Terms))
				terms++
			}
		}
		t.Terms = append(t.Terms, terms)
	}
	return nil
}
