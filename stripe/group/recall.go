package group

import (
	"bytes"
	"slices"

	"ecfs/coding"
	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/stripe/column"
	"ecfs/stripe/geometry"
)

// Where too few verified columns are left, a stale member or a retired one may
// still hold what is missing, with no sum that can be trusted. Such a guess is
// decoded with the rest, and the result is believed only if k of its columns are
// known to be right: k columns determine a codeword, so all of it is then right.

// mostGuesses bounds the combinations that are tried for one slice.
const mostGuesses = 32

// testimony is what can be found of one column of a region, by index.
type testimony struct {
	sums    format.SumPage // verified, or nil
	sure    map[format.Elements][]byte
	guesses []map[format.Elements][]byte // from each copy
}

// formerHolder is a former member, whose errors count against nobody.
type formerHolder struct{ members.Former }

func (h formerHolder) Disk() disk.Disk { return h.Former.Disk }
func (formerHolder) ReadFailed(error)  {}

func (l *Layout) consult(use func([]members.Former)) {
	var formers []format.MemberID
	for _, c := range l.Record.Columns {
		formers = append(formers, c.Former)
	}
	l.store.Set.Consult(formers, use)
}

// recall is the last resort for slices that could not be decoded.
func (r *Reading) recall(failed []*decoding, found [][]byte) {
	if len(failed) == 0 || r.store.Verdict().Suspended {
		return
	}
	slices.SortStableFunc(failed, func(a, b *decoding) int { return int(a.region.Number - b.region.Number) })
	r.consult(func(formers []members.Former) {
		for len(failed) > 0 {
			region, count := failed[0].region, 1
			for count < len(failed) && failed[count].region.Number == region.Number {
				count++
			}
			if len(formers) > 0 || r.Absent().Count() <= r.Parity() {
				r.recallIn(region, failed[:count], formers, found)
			}
			if !r.Quiet {
				r.store.Suspect(r.RegionID(region.Number))
			}
			failed = failed[count:]
		}
	})
}

func (r *Reading) recallIn(region *Region, failed []*decoding, formers []members.Former, found [][]byte) {
	var indexes []format.Elements
	for _, d := range failed {
		indexes = append(indexes, r.indexesOf(d.Slice)...)
	}
	slices.Sort(indexes)
	all := make([]testimony, r.N)
	for c := range all {
		all[c] = r.hear(region, c, indexes, formers)
	}
	for _, d := range failed {
		whole := r.reconstruct(d.Slice, all)
		for i, symbol := range d.want {
			switch p := r.PlaceIn(d.Slice, symbol); {
			case found[d.at[i]] != nil:
			case whole != nil:
				found[d.at[i]] = whole[symbol.Column][symbol.Row]
			default:
				found[d.at[i]] = all[p.Column].sure[p.Index]
			}
		}
	}
}

func (l *Layout) indexesOf(s geometry.Slice) []format.Elements {
	indexes := make([]format.Elements, l.StripeRows)
	for row := range indexes {
		indexes[row] = l.PlaceIn(s, coding.Symbol{Row: row}).Index
	}
	return indexes
}

// hear reads some elements of a column from every member that has a copy of it.
// The holder may be one that got its place back, and so have an earlier page too.
func (r *Reading) hear(region *Region, c int, indexes []format.Elements, formers []members.Former) testimony {
	t, col := testimony{sure: map[format.Elements][]byte{}}, r.Column(c)
	var copies []column.Part
	if r.Holders[c].In() {
		places := make([]geometry.Place, len(indexes))
		for i, index := range indexes {
			places[i] = geometry.Place{Column: c, Index: index}
		}
		t.sums, copies = r.Sums(region, c), []column.Part{{Elements: r.unverified(places)}}
		if len(region.Earlier) > 0 {
			copies[0].Sums = r.StoredPage(region, c, disk.Cached)
		}
	}
	for _, former := range formers {
		part := r.askFormer(former, region, c, indexes)
		if r.Matches(region, c, part.Sums) {
			t.sums = part.Sums
		}
		copies = append(copies, part)
	}
	for _, part := range copies {
		// An earlier page vouches for the elements that a rebuild could not restore.
		_, earlier := r.earlier(region, c, part.Sums)
		guess := map[format.Elements][]byte{}
		for i, index := range indexes {
			element, unknown := part.Elements[i], t.sums == nil || col.SumAt(t.sums, index) == 0
			if col.Vouches(t.sums, index, element) || unknown && earlier && t.sums != nil && col.Vouches(part.Sums, index, element) {
				t.sure[index] = element
			} else if unknown {
				guess[index] = element
			}
		}
		t.guesses = append(t.guesses, guess)
	}
	return t
}

func (r *Reading) askFormer(former members.Former, region *Region, c int, indexes []format.Elements) column.Part {
	parts := []column.Part{r.part(region, c)}
	parts[0].Indexes, parts[0].Elements = indexes, r.Memory.Elements(len(indexes))
	r.count(c, column.Local{Holder: formerHolder{former}}.Peek(parts, disk.Cached))
	return parts[0]
}

// earlier finds the digest of a page, if that is one which the column had before it was rebuilt.
func (l *Layout) earlier(region *Region, c int, page format.SumPage) (format.EarlierDigest, bool) {
	for _, e := range region.Earlier {
		if page != nil && e.Column == c && e.Digest == l.Column(c).Digest(region.Number, page) {
			return e, true
		}
	}
	return format.EarlierDigest{}, false
}

// guess is all rows of one column of a slice.
type guess struct {
	column int
	rows   [][]byte
}

// reconstruct gives a slice by column and row, or nil if it cannot be proved.
func (r *Reading) reconstruct(s geometry.Slice, all []testimony) [][][]byte {
	indexes := r.indexesOf(s)
	if r.checkable(indexes, all) < r.K {
		return nil
	}
	rowsFrom := func(sure, other map[format.Elements][]byte) [][]byte {
		rows := make([][]byte, len(indexes))
		for row, index := range indexes {
			rows[row] = sure[index]
			if rows[row] == nil {
				rows[row] = other[index]
			}
		}
		if slices.ContainsFunc(rows, column.IsNil) {
			return nil
		}
		return rows
	}
	var sure, guesses []guess
	for c, t := range all {
		if rows := rowsFrom(t.sure, nil); rows != nil {
			sure = append(sure, guess{c, rows})
			continue
		}
		for _, other := range t.guesses {
			if rows := rowsFrom(t.sure, other); rows != nil {
				guesses = append(guesses, guess{c, rows})
			}
		}
	}

	tries := 0
	var search func(chosen, rest []guess) [][][]byte
	search = func(chosen, rest []guess) [][][]byte {
		if len(chosen) >= r.K {
			tries++
			return r.prove(s, chosen[:r.K], all)
		}
		for i := 0; len(chosen)+len(rest)-i >= r.K && tries < mostGuesses; i++ {
			others := slices.DeleteFunc(slices.Clone(rest[i+1:]), func(g guess) bool { return g.column == rest[i].column })
			if whole := search(append(slices.Clip(chosen), rest[i]), others); whole != nil {
				return whole
			}
		}
		tries++
		return nil
	}
	return search(sure, guesses)
}

// checkable counts the columns of a slice that can be known to be right, as each row is sure or has a sum.
func (r *Reading) checkable(indexes []format.Elements, all []testimony) (columns int) {
	for c, t := range all {
		if !slices.ContainsFunc(indexes, func(i format.Elements) bool {
			return t.sure[i] == nil && (t.sums == nil || r.Column(c).SumAt(t.sums, i) == 0)
		}) {
			columns++
		}
	}
	return columns
}

// prove decodes a slice from k columns, and gives it if k of its columns are known to be right.
func (r *Reading) prove(s geometry.Slice, from []guess, all []testimony) [][][]byte {
	whole, missing := make([][][]byte, r.N), r.AllColumns()
	for _, g := range from {
		whole[g.column], missing = g.rows, missing&^coding.Columns(0).With(g.column)
	}
	var want []coding.Symbol
	var outputs, inputs [][]byte
	for c := range geometry.Each(missing) {
		for row := range int(r.StripeRows) {
			whole[c] = append(whole[c], disk.Aligned(format.ElementSize))
			want, outputs = append(want, coding.Symbol{Column: c, Row: row}), append(outputs, whole[c][row])
		}
	}
	plan, err := r.Code.Decoder(s.Stripe, missing, want)
	if err != nil {
		return nil
	}
	for _, symbol := range plan.Inputs() {
		inputs = append(inputs, whole[symbol.Column][symbol.Row])
	}
	if plan.Run(inputs, outputs) != nil {
		return nil
	}
	right := 0
	for c, t := range all {
		vouched := true
		for row, index := range r.indexesOf(s) {
			matches := bytes.Equal(t.sure[index], whole[c][row]) || r.Column(c).Vouches(t.sums, index, whole[c][row])
			if !matches && t.sums != nil && r.Column(c).SumAt(t.sums, index) != 0 {
				return nil
			}
			vouched = vouched && matches
		}
		if vouched {
			right++
		}
	}
	if right < r.K {
		return nil
	}
	return whole
}

// Vindicate gives the true contents of elements that are Lost only because a
// rebuild was in doubt of them, as far as a retired member has them.
func (r *Reading) Vindicate(region *Region) map[geometry.Place][]byte {
	truth := map[geometry.Place][]byte{}
	for _, e := range region.Earlier {
		if !e.Doubted || e.Column >= r.K {
			continue
		}
		var indexes []format.Elements
		for _, p := range r.LivePlaces(region.Number, region.Lost, e.Column) {
			if region.Lost.Has(r.LogicalOf(p) % r.RegionData()) {
				indexes = append(indexes, p.Index)
			}
		}
		r.consult(func(formers []members.Former) {
			for _, former := range formers {
				part := r.askFormer(former, region, e.Column, indexes)
				page, _ := r.earlier(region, e.Column, part.Sums)
				for i, index := range indexes {
					if page.Doubted && part.Column.Vouches(part.Sums, index, part.Elements[i]) {
						truth[geometry.Place{Column: e.Column, Index: index}] = part.Elements[i]
					}
				}
			}
		})
	}
	return truth
}

// Awaited names a member that is merely absent and may hold something of this
// layout that no other does, or gives nil.
func (l *Layout) Awaited() (awaited *members.Member) {
	l.consult(func(formers []members.Former) {
		for c, m := range l.Holders {
			former := l.store.Set.Get(l.Record.Columns[c].Former)
			switch {
			case !m.In() && !m.State().Discarded():
				awaited = m
			case awaited != nil || former == nil || former.State().Role != format.Retired:
			case !slices.ContainsFunc(formers, func(f members.Former) bool { return f.ID == former.ID }):
				awaited = former
			}
		}
	})
	return awaited
}
