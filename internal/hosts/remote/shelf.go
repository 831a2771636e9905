package remote

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"sync"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/internal/hosts/wire"
	"ecfs/stripe/column"
)

// Shelf gives the columns on a member of a Cluster. Reading, writing and helping
// take one round trip, however scattered. The rest goes file by file.
func Shelf(m *members.Member) column.Shelf { return shelf{column.Local{Holder: m}, m.Pool()} }

type shelf struct {
	column.Local
	pool format.PoolID
}

func (s shelf) served() *served { return s.Disk().(*served) }

func (s shelf) describe(c *column.Column) *wire.Column {
	return &wire.Column{Pool: uint64(s.pool), Group: uint64(c.ID.Group), Generation: uint64(c.ID.Generation), Column: uint32(c.ID.Column), Height: int64(c.Height)}
}

// piece is one call that brings pages and elements.
type piece struct {
	call  *wire.Call
	bytes int64 // that it takes on the host
	data  [][]byte
	// slots have the buffers for the reply. Those that fail become nil.
	slots []*[]byte
	// pages are the slots of sums, with the parts that they are for.
	pages map[*column.Part]*[]byte
}

func (p *piece) wantPage(part *column.Part) {
	if p.pages == nil {
		p.pages = map[*column.Part]*[]byte{}
	}
	slot := new([]byte(part.Column.NewPage()))
	p.pages[part], p.slots = slot, append(p.slots, slot)
}

// gather runs pieces, and gives parts the pages that came for them. With verify those must match their digests.
func (s shelf) gather(d *served, pieces []*piece, verify bool) (sum column.Tally) {
	var mu sync.Mutex
	var troubles []error
	var jobs []func() error
	for _, p := range pieces {
		jobs = append(jobs, func() error {
			tally, errs := p.run(d)
			mu.Lock()
			defer mu.Unlock()
			sum, troubles = sum.Add(tally), append(troubles, errs...)
			return nil
		})
	}
	_ = d.each(jobs) // each has its own errors
	for _, err := range troubles {
		if s.served() == d { // a member that is back by now is not to blame
			s.ReadFailed(err)
		}
	}
	for _, p := range pieces {
		for part, page := range p.pages {
			if *page != nil && (!verify || part.Column.Digest(part.Region, *page) == part.Digest) {
				part.Sums = *page
			}
		}
	}
	return sum
}

func (p *piece) run(d *served) (column.Tally, []error) {
	into := make([][]byte, len(p.slots))
	for i, slot := range p.slots {
		into[i] = *slot
	}
	reply, err := d.call(p.call, p.bytes, p.data, into)
	if err != nil {
		for _, slot := range p.slots {
			*slot = nil
		}
		return column.Tally{}, []error{err}
	}
	for _, i := range reply.GetFailed() {
		if int(i) < len(p.slots) {
			*p.slots[i] = nil
		}
	}
	var errs []error
	for _, e := range reply.GetReadErrors() {
		errs = append(errs, e.On(d.host))
	}
	return column.Tally{Read: format.Elements(reply.GetRead()), Wrong: format.Elements(reply.GetWrong())}, errs
}

// Read verifies again what the host has, so that neither the link nor the host's memory is trusted.
func (s shelf) Read(parts []column.Part, how disk.Access) column.Tally {
	tally := s.fetch(parts, how, true)
	for i := range parts {
		tally.Wrong += parts[i].Sift()
	}
	return tally
}

func (s shelf) Peek(parts []column.Part, how disk.Access) column.Tally {
	return s.fetch(parts, how, false)
}

func (s shelf) fetch(parts []column.Part, how disk.Access, verify bool) column.Tally {
	var pieces []*piece
	var op *wire.Fetch
	room := 0 // for elements, in the last piece
	for i := range parts {
		part := &parts[i]
		for from, first := 0, part.Sums == nil; from < len(part.Indexes) || first; first = false {
			if room == 0 && from < len(part.Indexes) || op == nil || len(op.Parts) == wire.MaxItems {
				op, room = &wire.Fetch{How: uint32(how), Verify: verify}, wire.MaxElements
				pieces = append(pieces, &piece{call: &wire.Call{Op: &wire.Call_Fetch{Fetch: op}}})
			}
			p, to := pieces[len(pieces)-1], min(len(part.Indexes), from+room)
			asked := &wire.Part{Column: s.describe(part.Column), Region: part.Region, Digest: part.Digest, HasSums: !first}
			if first {
				p.wantPage(part)
			}
			for j := from; j < to; j++ {
				asked.Indexes, p.slots = append(asked.Indexes, int64(part.Indexes[j])), append(p.slots, &part.Elements[j])
			}
			p.bytes += format.Elements(to - from).Bytes()
			op.Parts, room, from = append(op.Parts, asked), room-(to-from), to
		}
	}
	return s.gather(s.served(), pieces, verify)
}

func (s shelf) Write(runs []column.Run, how disk.Access) error {
	d := s.served()
	var pieces []func() error
	var op *wire.Put
	var blocks *[][]byte
	for _, run := range runs {
		for start, rest := run.Start, run.Blocks; len(rest) > 0; {
			if op == nil || len(*blocks) == wire.MaxElements {
				op, blocks = &wire.Put{How: uint32(how)}, new([][]byte)
				call, data := &wire.Call{Op: &wire.Call_Put{Put: op}}, blocks
				pieces = append(pieces, func() error {
					_, err := d.call(call, disk.Length(*data), *data, nil)
					return err
				})
			}
			count := min(len(rest), wire.MaxElements-len(*blocks))
			op.Runs = append(op.Runs, &wire.Put_Run{Column: s.describe(run.Column), Sums: run.Sums, Start: int64(start), Count: int64(count)})
			*blocks, start, rest = append(*blocks, rest[:count]...), start+format.Elements(count), rest[count:]
		}
	}
	return d.each(pieces)
}

// stepElements is about the most that a helper reads for one call, unless one unit is more.
const stepElements = 2 * wire.MaxElements

// Help leaves what could not be had as nil, whatever the reason, so that the caller decodes it.
func (s shelf) Help(step column.Step) (column.Tally, error) {
	repair, err := step.Code.Repair(step.Lost, step.Helpers)
	if err != nil {
		return column.Tally{}, err
	}
	helper, helps := column.HelperIn(repair.Unit(0), step.Column.ID.Column)
	if !helps {
		return column.Tally{}, nil
	}
	reads, sends := len(helper.Reads())*int(step.Symbol), helper.Sends()*int(step.Symbol)
	if len(step.Sent) < len(step.Units)*sends {
		return column.Tally{}, errors.New("a helper has too few buffers for what it sends")
	}
	var pieces []*piece
	sent := step.Sent
	for units := range slices.Chunk(step.Units, min(wire.MaxItems, max(1, stepElements/max(1, reads)))) {
		var starts []format.Elements
		for _, row := range units {
			rows := repair.Unit(row).Rows()
			for _, at := range helper.Reads() {
				starts = append(starts, format.Elements(rows[at])*step.Symbol)
			}
		}
		p := s.helpWith(step, units, starts)
		for i := range len(units) * sends {
			p.slots = append(p.slots, &sent[i])
		}
		p.bytes = format.Elements(len(units) * (reads + sends)).Bytes()
		pieces, sent = append(pieces, p), sent[len(units)*sends:]
	}
	return s.gather(s.served(), pieces, true), nil
}

// helpWith makes the call for some units, with just the sums and pending elements of the symbols that they read.
func (s shelf) helpWith(step column.Step, units []int64, starts []format.Elements) *piece {
	op := &wire.Help{
		Column: s.describe(step.Column), Code: step.Code.Name(), Data: uint32(step.Code.Data()), Parity: uint32(step.Code.Parity()),
		Lost: uint64(step.Lost), Helpers: uint64(step.Helpers), Symbol: int64(step.Symbol), Units: units,
	}
	p := &piece{call: &wire.Call{Op: &wire.Call_Help{Help: op}}}
	regions, pending := map[int64]bool{}, map[format.Elements][]byte{}
	for _, start := range starts {
		regions[int64(start/step.Column.Height)] = true
		for index := start; index < start+step.Symbol && len(step.Pending) > 0; index++ {
			if step.Pending[index] != nil {
				pending[index] = step.Pending[index]
			}
		}
	}
	for i := range step.Regions {
		part := &step.Regions[i]
		if !regions[part.Region] {
			continue
		}
		op.Regions = append(op.Regions, &wire.Part{Region: part.Region, Digest: part.Digest, HasSums: part.Sums != nil})
		if part.Sums != nil {
			p.data = append(p.data, part.Sums)
		} else {
			p.wantPage(part)
		}
	}
	for _, index := range slices.SortedFunc(maps.Keys(pending), cmp.Compare) {
		op.Pending, p.data = append(op.Pending, int64(index)), append(p.data, pending[index])
	}
	return p
}
