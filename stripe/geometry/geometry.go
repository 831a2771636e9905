// Package geometry is the arithmetic of layouts: where an element lies, and what
// it is coded with. It does no I/O.
package geometry

import (
	"cmp"

	"ecfs/coding"
	"ecfs/internal/base/format"
)

// Scale sets the sizes of new layouts. Tests shrink them, to reach every
// boundary with little data.
type Scale struct {
	// Symbol and Region are the most elements that one column has in each.
	Symbol, Region format.Elements
	// Column is the usual size of a column, in bytes.
	Column int64
}

// FullScale is the sizes of real pools: symbols of 64 KiB, and regions of
// 4 MiB, whose sums fill one block.
var FullScale = Scale{Symbol: 16, Region: 1024, Column: 256 << 20}

// columnsPerMember bounds the number of groups, which are all in memory.
const columnsPerMember = 16384

// ColumnLimit is the most elements that a column should have.
func (sc Scale) ColumnLimit(smallestMember int64) format.Elements {
	return format.Elements(min(smallestMember/16, max(sc.Column, smallestMember/columnsPerMember)) / format.ElementSize)
}

// Step is the bytes of one column that a step of background work takes, if nothing cuts
// it short. At full scale a disk needs 0.7 s for them, and a twentieth of that for the commit.
func (sc Scale) Step() int64 { return sc.Column / 2 }

// Regenerates is whether a group has rows enough for the code's own repair of every column.
func (sc Scale) Regenerates(code *coding.Code, smallestMember int64) bool {
	return code.StripeRows() > 1 || code.L() <= int64(sc.ColumnLimit(smallestMember))
}

// Geometry is the arithmetic of a layout. Logical elements fill a symbol, then
// the same row of the next data column, then the next row:
//
//	          column 0      column 1      ... parity
//	row 0     0 .. W-1      W .. 2W-1
//	row 1     kW ..
//
// Coding works byte by byte, so the elements at the same offset in all symbols
// of a stripe are a codeword by themselves. That is called a slice.
type Geometry struct {
	K, N                   int
	Symbol                 format.Elements // W
	StripeRows, RegionRows int64
}

// GeometryFor picks the symbol and the region for a code.
func (sc Scale) GeometryFor(code *coding.Code, columnLimit format.Elements) Geometry {
	g := Geometry{K: code.Data(), N: code.Data() + code.Parity(), Symbol: sc.Symbol, StripeRows: int64(code.StripeRows())}
	// A stripe should stay small, and a diagonal code needs a codeword to fit in a column.
	most := min(sc.Region/4, columnLimit)
	if g.StripeRows == 1 {
		most = columnLimit
	}
	for g.Symbol > 1 && code.L()*int64(g.Symbol) > int64(most) && (g.StripeRows > 1 || code.L() <= int64(most)) {
		g.Symbol /= 2
	}
	rows := int64(sc.Region / g.Symbol)
	g.RegionRows = max(1, rows/g.StripeRows) * g.StripeRows
	if g.StripeRows == 1 && code.L() > 1 {
		// With a power of the digits' base, a row's partners are at the same place in their regions.
		base := int64(2)
		for code.L()%base != 0 {
			base++
		}
		for g.RegionRows = 1; g.RegionRows*base <= rows; {
			g.RegionRows *= base
		}
	}
	return g
}

// RowsFor is the rows of a column of about this many elements: whole codewords where they fit.
func (g Geometry) RowsFor(code *coding.Code, column format.Elements) int64 {
	rows := int64(column / g.Symbol)
	if code.L() <= rows {
		return rows / code.L() * code.L()
	}
	return max(rows, g.StripeRows)
}

// Place is an element's column, and its index in that column's file.
type Place struct {
	Column int
	Index  format.Elements
}

// ComparePlaces orders places by column, and then as they lie in its file.
func ComparePlaces(a, b Place) int {
	return cmp.Or(cmp.Compare(a.Column, b.Column), cmp.Compare(a.Index, b.Index))
}

// StripeColumn is the elements of a stripe in one column.
func (g Geometry) StripeColumn() format.Elements { return g.Symbol * format.Elements(g.StripeRows) }

// StripeData is the data elements of a stripe.
func (g Geometry) StripeData() format.Elements { return g.StripeColumn() * format.Elements(g.K) }

// RegionColumn is the elements of a region in one column.
func (g Geometry) RegionColumn() format.Elements { return g.Symbol * format.Elements(g.RegionRows) }

// RegionData is the data elements of a region.
func (g Geometry) RegionData() format.Elements { return g.RegionColumn() * format.Elements(g.K) }

// RegionStripes is the stripes of a region.
func (g Geometry) RegionStripes() int64 { return g.RegionRows / g.StripeRows }

// PageBlocks is the blocks that one region takes in a file of sums.
func (g Geometry) PageBlocks() format.Elements {
	return format.Elements(format.Padded(int64(g.RegionColumn())*format.SumSize) / format.ElementSize)
}

// AllColumns is the set of them.
func (g Geometry) AllColumns() coding.Columns { return ^coding.Columns(0) >> (64 - g.N) }

// PlaceOf is where a logical element lies.
func (g Geometry) PlaceOf(e format.Elements) Place {
	symbol := e / g.Symbol
	return Place{int(symbol % format.Elements(g.K)), symbol/format.Elements(g.K)*g.Symbol + e%g.Symbol}
}

// LogicalOf undoes PlaceOf.
func (g Geometry) LogicalOf(p Place) format.Elements {
	return (p.Index/g.Symbol*format.Elements(g.K)+format.Elements(p.Column))*g.Symbol + p.Index%g.Symbol
}

// RegionOf is the number of the region in which a place lies.
func (g Geometry) RegionOf(p Place) int64 { return int64(p.Index / g.RegionColumn()) }

// Slice is one codeword of elements: those at offset w in every symbol of a stripe.
type Slice struct {
	Stripe int64
	W      format.Elements
}

// SliceOf is the codeword in which a place lies, and where in that.
func (g Geometry) SliceOf(p Place) (Slice, coding.Symbol) {
	row := int64(p.Index / g.Symbol)
	return Slice{row / g.StripeRows, p.Index % g.Symbol}, coding.Symbol{Column: p.Column, Row: int(row % g.StripeRows)}
}

// PlaceIn undoes SliceOf.
func (g Geometry) PlaceIn(s Slice, symbol coding.Symbol) Place {
	return Place{symbol.Column, format.Elements(s.Stripe*g.StripeRows+int64(symbol.Row))*g.Symbol + s.W}
}

// LiveIn counts the live elements of a stripe, given the bitmap of its region.
func (g Geometry) LiveIn(live format.Bitmap, stripe int64) format.Elements {
	start := format.Elements(stripe%g.RegionStripes()) * g.StripeData()
	return live.Count(start, start+g.StripeData())
}

// StripesOf yields the stripes of a region.
func (g Geometry) StripesOf(region int64) func(yield func(int64) bool) {
	return func(yield func(int64) bool) {
		for i := range g.RegionStripes() {
			if !yield(region*g.RegionStripes() + i) {
				return
			}
		}
	}
}

// LivePlaces lists one column's elements in the live stripes of a region.
func (g Geometry) LivePlaces(region int64, live format.Bitmap, column int) []Place {
	var places []Place
	for stripe := range g.StripesOf(region) {
		if g.LiveIn(live, stripe) > 0 {
			for i := range g.StripeColumn() {
				places = append(places, Place{column, format.Elements(stripe)*g.StripeColumn() + i})
			}
		}
	}
	return places
}

// Each yields the columns in a set.
func Each(set coding.Columns) func(yield func(int) bool) {
	return func(yield func(int) bool) {
		for column := 0; set>>column != 0; column++ {
			if set.Has(column) && !yield(column) {
				return
			}
		}
	}
}

// Parity is the number of parity columns.
func (g Geometry) Parity() int { return g.N - g.K }

// Stripes is how many it takes to hold so many data elements.
func (g Geometry) Stripes(data format.Elements) int64 {
	return int64((data + g.StripeData() - 1) / g.StripeData())
}

// RegionParts calls do for each part of a logical range that lies in one region, with offsets in that region.
func (g Geometry) RegionParts(start, end format.Elements, do func(number int64, from, to format.Elements) error) error {
	for start < end {
		from := start % g.RegionData()
		to := min(g.RegionData(), from+end-start)
		if err := do(int64(start/g.RegionData()), from, to); err != nil {
			return err
		}
		start += to - from
	}
	return nil
}

// Pick lists the elements of a slice in the order of a plan's symbols.
func (g Geometry) Pick(into [][]byte, s Slice, symbols []coding.Symbol, at func(Place) []byte) {
	for i, symbol := range symbols {
		into[i] = at(g.PlaceIn(s, symbol))
	}
}
