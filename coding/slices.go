package coding

import (
	"crypto/subtle"
	"fmt"

	"ecfs/arith"
	"ecfs/coding/internal/family"
)

// grid is whole columns in memory, cut into symbols.
type grid struct {
	columns    [][]byte
	symbolSize int
	rows       int
}

// grid checks the sizes. Columns of length zero count as absent, unless needed.
func (c *Code) grid(columns [][]byte, symbolSize int, needed family.Columns) (grid, error) {
	if len(columns) != c.geometry.N() {
		return grid{}, fmt.Errorf("%w: %d columns given where the code has %d", ErrSize, len(columns), c.geometry.N())
	}
	size := 0
	for _, column := range columns {
		size = max(size, len(column))
	}
	for j, column := range columns {
		if len(column) != size && (len(column) > 0 || needed.Has(j)) {
			return grid{}, fmt.Errorf("%w: column %d has %d bytes and another has %d", ErrSize, j, len(column), size)
		}
	}
	if symbolSize < 1 || size%symbolSize != 0 || size/symbolSize%c.StripeRows() != 0 {
		return grid{}, fmt.Errorf("%w: a column of %d bytes is not a whole number of stripes, each of %d symbols of %d bytes",
			ErrSize, size, c.StripeRows(), symbolSize)
	}
	return grid{columns, symbolSize, size / symbolSize}, nil
}

// absent returns the columns that were given without a buffer.
func (g grid) absent() Columns {
	var absent Columns
	for j, column := range g.columns {
		if len(column) == 0 && g.rows > 0 {
			absent = absent.With(j)
		}
	}
	return absent
}

func (g grid) symbol(column, row int) []byte {
	return g.columns[column][row*g.symbolSize:][:g.symbolSize]
}

// gather replaces the contents of list with symbols of the stripe at row first.
func (g grid) gather(list [][]byte, first int, symbols []Symbol) [][]byte {
	list = list[:0]
	for _, s := range symbols {
		list = append(list, g.symbol(s.Column, first+s.Row))
	}
	return list
}

// Encode overwrites the parity columns, given the data columns. columns holds
// all k+r, each with the same whole number of stripes, from stripe 0 on: a
// multiple of StripeRows()*symbolSize bytes. Every later call on these columns
// must give the same symbolSize.
func (c *Code) Encode(columns [][]byte, symbolSize int) error {
	if _, err := c.grid(columns, symbolSize, c.allColumns()); err != nil {
		return err
	}
	return c.Decode(columns, symbolSize, Columns(c.parityColumns()))
}

// Decode overwrites the missing columns, given the others; sizes are as for
// [Code.Encode]. A column that is unavailable but not wanted may be left out
// of missing and given as nil. It still counts toward the limit of r.
func (c *Code) Decode(columns [][]byte, symbolSize int, missing Columns) error {
	g, err := c.grid(columns, symbolSize, family.Columns(missing))
	if err != nil {
		return err
	}
	unavailable := missing | g.absent()
	if err := c.checkErasures(unavailable); err != nil {
		return err
	}
	var want []Symbol
	if unavailable != missing {
		want = c.symbols(family.Columns(missing))
	}
	var in, out [][]byte
	for stripe := range g.rows / c.StripeRows() {
		p, err := c.Decoder(int64(stripe), unavailable, want)
		if err != nil {
			return err
		}
		first := stripe * c.StripeRows()
		in, out = g.gather(in, first, p.inputs), g.gather(out, first, p.outputs)
		if err := p.Run(in, out); err != nil {
			return err
		}
	}
	return nil
}

// Update writes data into a data column at a byte offset, and adjusts just the
// parity bytes that depend on it. Sizes are as for [Code.Encode], but the other
// data columns are not used and may be nil. data must not overlap the columns.
func (c *Code) Update(columns [][]byte, symbolSize, column, offset int, data []byte) error {
	if column < 0 || column >= c.Data() {
		return fmt.Errorf("cannot update column %d: the data columns are 0 to %d", column, c.Data()-1)
	}
	g, err := c.grid(columns, symbolSize, c.parityColumns()|1<<column)
	if err != nil {
		return err
	}
	if size := len(columns[column]); offset < 0 || offset > size-len(data) {
		return fmt.Errorf("%w: %d bytes at offset %d do not fit in a column of %d", ErrSize, len(data), offset, size)
	}
	var parity [][]byte
	var coef []byte
	for len(data) > 0 {
		row, from := offset/symbolSize, offset%symbolSize
		size := min(len(data), symbolSize-from)
		stripe := row / c.StripeRows()
		first := stripe * c.StripeRows()
		parity, coef = parity[:0], coef[:0]
		for _, t := range c.Touches(int64(stripe), Symbol{column, row - first}) {
			parity = append(parity, g.symbol(t.Symbol.Column, first+t.Symbol.Row)[from:][:size])
			coef = append(coef, t.Coefficient)
		}
		// The old bytes' place holds old+new until the new ones go in.
		place := columns[column][offset:][:size]
		subtle.XORBytes(place, place, data)
		if err := arith.Accumulate(parity, [][]byte{place}, coef); err != nil {
			return err
		}
		copy(place, data)
		data, offset = data[size:], offset+size
	}
	return nil
}

// Traffic counts the symbols that helpers read, and those that they sent.
type Traffic struct{ Read, Transferred int64 }

// Regenerate overwrites the lost columns by the code's own repair, with both
// steps run here, and counts the traffic. Sizes are as for [Code.Encode], and a
// column that cannot help is given as nil. If the repair cannot run, the error
// wraps [ErrNoRepair] and nothing is written.
//
// A diagonal code pairs rows that may be far apart. Rows whose partners lie
// beyond the end of the columns are decoded instead, at the cost of k symbols.
func (c *Code) Regenerate(columns [][]byte, symbolSize int, lost Columns) (Traffic, error) {
	g, err := c.grid(columns, symbolSize, family.Columns(lost))
	if err != nil {
		return Traffic{}, err
	}
	repair, err := c.Repair(lost, ^g.absent())
	if err != nil || g.rows == 0 {
		return Traffic{}, err
	}
	r := regeneration{grid: g, repair: repair, sent: newSymbols(repair.sent, symbolSize)}
	for row := 0; row < g.rows && err == nil; row += c.StripeRows() {
		u := repair.Unit(int64(row))
		switch rows := u.Rows(); {
		case rows[len(rows)-1] >= int64(g.rows):
			err = r.decode(row)
		case rows[0] == int64(row):
			err = r.run(u)
		}
	}
	return r.traffic, err
}

// regeneration is the state of one call of Regenerate.
type regeneration struct {
	grid
	repair        *Repair
	traffic       Traffic
	in, sent, out [][]byte
}

func (r *regeneration) run(u *RepairUnit) error {
	sent := r.sent
	for _, h := range u.Helpers() {
		r.in = r.in[:0]
		for _, i := range h.reads {
			r.in = append(r.in, r.symbol(h.column, int(u.Rows()[i])))
		}
		if err := h.Run(r.in, sent[:h.sends]); err != nil {
			return err
		}
		sent = sent[h.sends:]
		r.traffic.Read += int64(len(h.reads))
		r.traffic.Transferred += int64(h.sends)
	}
	r.out = r.out[:0]
	for column := range r.repair.lost.All() {
		for _, row := range u.Rows() {
			r.out = append(r.out, r.symbol(column, int(row)))
		}
	}
	return u.Combine(r.sent, r.out)
}

// decode recovers one row of a diagonal code.
func (r *regeneration) decode(row int) error {
	c, lost := r.repair.code, r.repair.lost
	p, err := c.Decoder(int64(row), Columns(lost)|r.absent(), c.symbols(lost))
	if err != nil {
		return err
	}
	r.traffic.Read += int64(len(p.inputs))
	r.traffic.Transferred += int64(len(p.inputs))
	r.in, r.out = r.gather(r.in, row, p.inputs), r.gather(r.out, row, p.outputs)
	return p.Run(r.in, r.out)
}
