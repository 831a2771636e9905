package column

import (
	"errors"
	"slices"

	"ecfs/coding"
	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
)

// HelperIn finds a column's part in a unit of a repair, if it has one.
func HelperIn(unit *coding.RepairUnit, column int) (coding.Helper, bool) {
	i := slices.IndexFunc(unit.Helpers(), func(h coding.Helper) bool { return h.Column() == column })
	if i < 0 {
		return coding.Helper{}, false
	}
	return unit.Helpers()[i], true
}

// Help implements Shelf. It reads just what the helper's plans name.
func (s Local) Help(step Step) (Tally, error) {
	repair, err := step.Code.Repair(step.Lost, step.Helpers)
	if err != nil {
		return Tally{}, err
	}
	var helpers []coding.Helper
	var starts [][]format.Elements // of the symbols that each reads
	for _, row := range step.Units {
		unit := repair.Unit(row)
		if h, helps := HelperIn(unit, step.Column.ID.Column); helps {
			symbols := make([]format.Elements, len(h.Reads()))
			for i, at := range h.Reads() {
				symbols[i] = format.Elements(unit.Rows()[at]) * step.Symbol
			}
			helpers, starts = append(helpers, h), append(starts, symbols)
		}
	}

	var memory Arena
	read, tally := s.readSymbols(step, slices.Concat(starts...), &memory)
	if !tally.Spoiled {
		defer memory.Release()
	}
	tally.Spoiled = false // the caller's buffers were given to no disk

	var inputs [][]byte
	sent := step.Sent
	for u, h := range helpers {
		for w := range step.Symbol {
			inputs = inputs[:0]
			for _, start := range starts[u] {
				inputs = append(inputs, read[start+w])
			}
			switch {
			case len(sent) < h.Sends():
				return tally, errors.New("a helper has too few buffers for what it sends")
			case slices.ContainsFunc(inputs, IsNil):
				clear(sent[:h.Sends()])
			default:
				if err := h.Run(inputs, sent[:h.Sends()]); err != nil {
					return tally, err
				}
			}
			sent = sent[h.Sends():]
		}
	}
	return tally, nil
}

// readSymbols gives the verified elements of some symbols, by index.
func (s Local) readSymbols(step Step, starts []format.Elements, memory *Arena) (map[format.Elements][]byte, Tally) {
	slices.Sort(starts)
	parts, pending := step.Regions, map[format.Elements]*Part{}
	for _, start := range slices.Compact(starts) {
		i := slices.IndexFunc(parts, func(p Part) bool { return p.Region == int64(start/step.Column.Height) })
		for index := start; i >= 0 && index < start+step.Symbol; index++ {
			if step.Pending[index] != nil {
				pending[index] = &parts[i]
			} else {
				parts[i].Indexes, parts[i].Elements = append(parts[i].Indexes, index), append(parts[i].Elements, memory.Element())
			}
		}
	}
	tally := s.Read(parts, disk.Direct)
	read := make(map[format.Elements][]byte, len(starts)*int(step.Symbol))
	for i, p := range parts {
		for j, index := range p.Indexes {
			read[index] = p.Elements[j]
		}
		parts[i].Indexes, parts[i].Elements = nil, nil
	}
	for index, p := range pending {
		if step.Column.Vouches(p.Sums, index, step.Pending[index]) {
			read[index] = step.Pending[index]
		}
	}
	return read, tally
}
