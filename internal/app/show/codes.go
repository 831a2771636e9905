package show

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"ecfs/internal/app/compare"
)

// maxDrawnRows is the largest l that fits on a line beside its labels.
const maxDrawnRows = 64

const whatSavingsBuy = "On local spinning disks no code makes a rebuild faster: the helpers read side by side, and writing " +
	"the new disk sets the pace. Fewer reads help where disks share a slow link, or are busy with other work. " +
	"Less transfer alone buys no time, as ecfs combines what a helper has read only after it has crossed that link."

// Codes writes the table of all codes, and which to choose.
func (s *Screen) Codes(t compare.Table) {
	s.Say("With %d data + %d parity columns, rebuilding one column takes this many:", t.Data, t.Parity)
	s.Line()
	rows := [][]Span{
		Faint.Row("", "", "", "data", "column", "parity", "column"),
		Faint.Row("code", "l", "update", "read", "transfer", "read", "transfer"),
	}
	row := func(style Style, name string, c compare.Code) []Span {
		read, sent := c.Mean(c.Repair[:c.Data])
		parityRead, paritySent := c.Mean(c.Repair[c.Data:])
		return style.Row(name, strconv.FormatInt(c.L, 10), update(c.Update), cost(read), cost(sent), cost(parityRead), cost(paritySent))
	}
	for _, c := range t.Codes {
		rows = append(rows, row(Plain, c.Name, c))
	}
	bound := cost(t.CutSet)
	s.Table("lrrrrrr", append(rows, row(Bold, "plain Reed-Solomon", t.ReedSolomon), Bold.Row("cut-set bound", "", "", bound, bound, bound, bound)))
	s.Line()
	s.Say("Read is what the surviving members read from their disks, and transfer what they pass on. " +
		"Update is the parity symbols that a small write touches, and l the symbols that a column has in a codeword.")
	if len(t.Unavailable) > 0 {
		var names []string
		for _, u := range t.Unavailable {
			names = append(names, u.Name)
		}
		s.Say("Not at %d+%d: %s. --code NAME says why.", t.Data, t.Parity, strings.Join(names, ", "))
	}
	s.Line()
	s.Hang(Bold.Spanf("Which: "), Span{Text: choice(t)})
	s.Line()
	s.Say("%s", whatSavingsBuy)
}

func choice(t compare.Table) string {
	general := t.ReedSolomon
	if len(t.Codes) > 0 {
		general = t.Codes[0]
	}
	text := general.Name + " for general use, with the cheapest small writes"
	best := t.FewestReads()
	if best.Name == compare.ReedSolomon {
		return text + ". No code with cheap small writes reads less on average than plain Reed-Solomon here."
	}
	read, _ := best.Mean(best.Repair)
	return fmt.Sprintf("%s; %s where disks share a slow link or are busy, as it reads %s columns on average instead of %d.",
		text, best.Name, Ratio(read), t.Data)
}

func cost(columns float64) string { return strconv.FormatFloat(columns, 'f', 2, 64) }

func update(r compare.Range) string {
	if r.Min == r.Max {
		return strconv.Itoa(r.Min)
	}
	return fmt.Sprintf("%d-%d", r.Min, r.Max)
}

// Code writes one code's costs column by column, and draws its repairs if they are small.
func (s *Screen) Code(c compare.Code) error {
	s.Line(Bold.Spanf("%s", c.Name), Plain.Spanf(" with %d data + %d parity columns", c.Data, c.Parity))
	s.Say("A column has l = %s in a codeword. Changing a data symbol changes %s of parity.", Count(c.L, "symbol", "symbols"), update(c.Update))
	s.Line()
	rows := [][]Span{Faint.Row("lost column", "helpers", "symbols read", "transferred", "columns read", "transferred")}
	for i, r := range c.Repair {
		read, sent := c.Mean(c.Repair[i : i+1])
		rows = append(rows, Plain.Row(columnName(r.Column, c.Data), strconv.Itoa(r.Helpers),
			strconv.FormatInt(r.Read, 10), strconv.FormatInt(r.Transferred, 10), cost(read), cost(sent)))
	}
	plain, bound := cost(float64(c.Data)), cost(compare.CutSet(c.Data, c.Parity))
	s.Table("lrrrrr", append(rows, Bold.Row("Reed-Solomon", "", "", "", plain, plain), Bold.Row("cut-set bound", "", "", "", bound, bound)))
	s.Line()
	if c.L > maxDrawnRows {
		s.Say("Repairs are drawn where l is at most %d; try fewer columns.", maxDrawnRows)
		return nil
	}
	s.Say("Each line below is a helper, and each mark one of its symbols, from row 0 on:")
	s.Table("llll", [][]Span{
		Plain.Row(".", "not read", "a", "read, and sent in one sum with those of its letter"),
		Plain.Row("#", "read and sent", "+", "read, and sent in several sums"),
	})
	for _, r := range c.Repair {
		helpers, err := c.Trace(r.Column)
		if err != nil {
			return err
		}
		s.Line()
		s.Line(Bold.Spanf("To rebuild %s", columnName(r.Column, c.Data)), Plain.Spanf(": %d read, %d sent", r.Read, r.Transferred))
		rows = nil
		for _, h := range helpers {
			rows = append(rows, []Span{{columnName(h.Column, c.Data), Faint}, {Text: marks(h)}})
		}
		s.Table("ll", rows)
	}
	return nil
}

// columnName calls a column data or parity, and counts each kind from 0.
func columnName(column, k int) string {
	if column < k {
		return fmt.Sprintf("data %d", column)
	}
	return fmt.Sprintf("parity %d", column-k)
}

func marks(h compare.Helper) string {
	const letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789@%"
	var line []byte
	var lettered []int
	for _, sums := range h.Rows {
		switch {
		case len(sums) == 0:
			line = append(line, '.')
		case len(sums) > 1:
			line = append(line, '+')
		case h.Terms[sums[0]] == 1:
			line = append(line, '#')
		default:
			if !slices.Contains(lettered, sums[0]) {
				lettered = append(lettered, sums[0])
			}
			line = append(line, letters[slices.Index(lettered, sums[0])])
		}
	}
	return string(line)
}
