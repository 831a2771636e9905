package stripe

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

// columnLimit is the most elements that a column should have.
func (sc Scale) columnLimit(smallestMember int64) format.Elements {
	return format.Elements(min(smallestMember/16, max(sc.Column, smallestMember/columnsPerMember)) / format.ElementSize)
}

// Regenerates is whether a group has rows enough for the code's own repair of every column.
func (sc Scale) Regenerates(code *coding.Code, smallestMember int64) bool {
	return code.StripeRows() > 1 || code.L() <= int64(sc.columnLimit(smallestMember))
}

// geometry is the arithmetic of a layout. Logical elements fill a symbol, then
// the same row of the next data column, then the next row:
//
//	          column 0      column 1      ... parity
//	row 0     0 .. W-1      W .. 2W-1
//	row 1     kW ..
//
// Coding works byte by byte, so the elements at the same offset in all symbols
// of a stripe are a codeword by themselves. That is called a slice.
type geometry struct {
	k, n       int
	symbol     format.Elements // W
	stripeRows int64
	regionRows int64
}

// geometryFor picks the symbol and the region for a code.
func (sc Scale) geometryFor(code *coding.Code, columnLimit format.Elements) geometry {
	g := geometry{k: code.Data(), n: code.Data() + code.Parity(), symbol: sc.Symbol, stripeRows: int64(code.StripeRows())}
	// A stripe should stay small, and a diagonal code needs a codeword to fit in a column.
	most := min(sc.Region/4, columnLimit)
	if g.stripeRows == 1 {
		most = columnLimit
	}
	for g.symbol > 1 && code.L()*int64(g.symbol) > int64(most) && (g.stripeRows > 1 || code.L() <= int64(most)) {
		g.symbol /= 2
	}
	rows := int64(sc.Region / g.symbol)
	g.regionRows = max(1, rows/g.stripeRows) * g.stripeRows
	if g.stripeRows == 1 && code.L() > 1 {
		// With a power of the digits' base, a row's partners are at the same place in their regions.
		base := int64(2)
		for code.L()%base != 0 {
			base++
		}
		for g.regionRows = 1; g.regionRows*base <= rows; {
			g.regionRows *= base
		}
	}
	return g
}

// rowsFor is the rows of a column of about this many elements: whole codewords where they fit.
func (g geometry) rowsFor(code *coding.Code, column format.Elements) int64 {
	rows := int64(column / g.symbol)
	if code.L() <= rows {
		return rows / code.L() * code.L()
	}
	return max(rows, g.stripeRows)
}

// place is an element's column, and its index in that column's file.
type place struct {
	column int
	index  format.Elements
}

func comparePlaces(a, b place) int {
	return cmp.Or(cmp.Compare(a.column, b.column), cmp.Compare(a.index, b.index))
}

func (g geometry) stripeColumn() format.Elements { return g.symbol * format.Elements(g.stripeRows) }
func (g geometry) stripeData() format.Elements   { return g.stripeColumn() * format.Elements(g.k) }
func (g geometry) regionColumn() format.Elements { return g.symbol * format.Elements(g.regionRows) }
func (g geometry) regionData() format.Elements   { return g.regionColumn() * format.Elements(g.k) }
func (g geometry) regionStripes() int64          { return g.regionRows / g.stripeRows }

// pageBlocks is the blocks that one region takes in a file of sums.
func (g geometry) pageBlocks() format.Elements {
	return format.Elements(format.Padded(int64(g.regionColumn())*format.SumSize) / format.ElementSize)
}

func (g geometry) allColumns() coding.Columns { return ^coding.Columns(0) >> (64 - g.n) }

func (g geometry) placeOf(e format.Elements) place {
	symbol := e / g.symbol
	return place{int(symbol % format.Elements(g.k)), symbol/format.Elements(g.k)*g.symbol + e%g.symbol}
}

// logicalOf undoes placeOf.
func (g geometry) logicalOf(p place) format.Elements {
	return (p.index/g.symbol*format.Elements(g.k)+format.Elements(p.column))*g.symbol + p.index%g.symbol
}

func (g geometry) regionOf(p place) int64 { return int64(p.index / g.regionColumn()) }

// slice is one codeword of elements: those at offset w in every symbol of a stripe.
type slice struct {
	stripe int64
	w      format.Elements
}

func (g geometry) sliceOf(p place) (slice, coding.Symbol) {
	row := int64(p.index / g.symbol)
	return slice{row / g.stripeRows, p.index % g.symbol}, coding.Symbol{Column: p.column, Row: int(row % g.stripeRows)}
}

// placeIn undoes sliceOf.
func (g geometry) placeIn(s slice, symbol coding.Symbol) place {
	return place{symbol.Column, format.Elements(s.stripe*g.stripeRows+int64(symbol.Row))*g.symbol + s.w}
}

// liveIn counts the live elements of a stripe, given the bitmap of its region.
func (g geometry) liveIn(live format.Bitmap, stripe int64) format.Elements {
	start := format.Elements(stripe%g.regionStripes()) * g.stripeData()
	return live.Count(start, start+g.stripeData())
}

// stripesOf yields the stripes of a region.
func (g geometry) stripesOf(region int64) func(yield func(int64) bool) {
	return func(yield func(int64) bool) {
		for i := range g.regionStripes() {
			if !yield(region*g.regionStripes() + i) {
				return
			}
		}
	}
}

// livePlaces lists one column's elements in the live stripes of a region.
func (g geometry) livePlaces(r *region, column int) []place {
	var places []place
	for stripe := range g.stripesOf(r.number) {
		if g.liveIn(r.Live, stripe) > 0 {
			for i := range g.stripeColumn() {
				places = append(places, place{column, format.Elements(stripe)*g.stripeColumn() + i})
			}
		}
	}
	return places
}

// each yields the columns in a set.
func each(set coding.Columns) func(yield func(int) bool) {
	return func(yield func(int) bool) {
		for column := 0; set>>column != 0; column++ {
			if set.Has(column) && !yield(column) {
				return
			}
		}
	}
}
