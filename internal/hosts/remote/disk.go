package remote

import (
	"context"
	"slices"
	"sync/atomic"
	"syscall"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/hosts/wire"
)

const (
	// memberRoom is how much of its host's memory the calls on one member may take,
	// so that a disk which hangs does not hold up the others.
	memberRoom = 4 << 20
	// leastCost likewise bounds their number.
	leastCost = memberRoom / 16
)

// served implements disk.Served.
type served struct {
	disk.Tap
	address
	handle   uint64
	holder   string
	held     uint64
	readOnly bool
	room     *semaphore.Weighted
	closing  atomic.Bool
	closed   chan struct{}
}

func (d *served) Holder() string { return d.holder }
func (d *served) Held() uint64   { return d.held }

// call takes so many bytes of the host's memory.
func (d *served) call(call *wire.Call, bytes int64, data, into [][]byte) (*wire.Reply, error) {
	cost := min(max(wire.Cost(bytes), leastCost), memberRoom)
	_ = d.room.Acquire(context.Background(), cost) // every call ends, with its link at the latest
	defer d.room.Release(cost)
	if d.closing.Load() {
		return nil, disk.ErrGone
	}
	call.Handle = d.handle
	began := d.cluster.Clock.Now()
	reply, err := d.do(call, data, into)
	if call.GetFile().GetVerb() != wire.FileOp_PREFETCH {
		work, moved := workOf(call, reply, data, into)
		d.Tell(disk.Call{Work: work, Bytes: moved, Began: began, Ended: d.cluster.Clock.Now(), Failed: err != nil})
	}
	return reply, err
}

// workOf is what a call has had the host's disk do.
func workOf(call *wire.Call, reply *wire.Reply, data, into [][]byte) (_ disk.Work, bytes int64) {
	file := call.GetFile()
	switch {
	case call.GetFetch() != nil:
		return disk.Reading(disk.Access(call.GetFetch().GetHow())), disk.Length(into)
	case call.GetHelp() != nil:
		return disk.DirectRead, format.Elements(reply.GetRead()).Bytes()
	case call.GetPut() != nil:
		return disk.Writing(disk.Access(call.GetPut().GetHow())), disk.Length(data)
	case file == nil:
	case file.GetVerb() == wire.FileOp_READ:
		return disk.Reading(disk.Access(file.GetHow())), disk.Length(into)
	case file.GetVerb() == wire.FileOp_WRITE:
		return disk.Writing(disk.Access(file.GetHow())), disk.Length(data)
	case file.GetVerb() == wire.FileOp_SYNC:
		return disk.Flush, 0
	}
	return disk.OtherWork, 0
}

// each runs the pieces of one call, several at once, and gives the first error.
func (d *served) each(pieces []func() error) error {
	if d.cluster.Serial || len(pieces) == 1 {
		for _, piece := range pieces {
			if err := piece(); err != nil {
				return err
			}
		}
		return nil
	}
	running, failed := errgroup.WithContext(context.Background())
	running.SetLimit(memberRoom / wire.MaxData)
	for _, piece := range pieces {
		if failed.Err() == nil {
			running.Go(piece)
		}
	}
	return running.Wait()
}

// behind runs what nobody waits for.
func (d *served) behind(job func()) {
	if d.cluster.Serial {
		job()
	} else {
		go job()
	}
}

func (d *served) Claim(pool format.PoolID, claim format.Claim) error {
	if d.readOnly {
		return syscall.EROFS
	}
	_, err := d.call(&wire.Call{Op: &wire.Call_Claim{Claim: &wire.Claim{Pool: uint64(pool), Number: claim.Number, Writer: claim.Writer}}}, 0, nil, nil)
	return err
}

func (d *served) Search(q disk.LogSearch) (offsets []int64, failure error) {
	for from, end := q.Offset, q.Offset+q.Length; from < end; from += wire.MaxSearch {
		op := &wire.Search{
			Name: []byte(q.Name), Offset: from, Size: min(wire.MaxSearch, end-from), Pool: uint64(q.Pool), Member: uint64(q.Member), Epoch: uint64(q.Epoch),
		}
		reply, err := d.call(&wire.Call{Op: &wire.Call_Search{Search: op}}, wire.MaxData, nil, nil)
		if err != nil {
			return offsets, err
		}
		offsets = append(offsets, reply.GetOffsets()...)
		if reply.Latest != nil {
			offsets = append(offsets, reply.GetLatest())
		}
		for _, e := range reply.GetReadErrors() {
			failure = e.On(d.host)
		}
	}
	return offsets, failure
}

func fileCall(op *wire.FileOp) *wire.Call { return &wire.Call{Op: &wire.Call_File{File: op}} }

func (d *served) ask(op *wire.FileOp) (*wire.Reply, error) { return d.call(fileCall(op), 0, nil, nil) }

func (d *served) tell(op *wire.FileOp) error {
	_, err := d.ask(op)
	return err
}

// transfer reads or writes in as many pieces as it takes, and at least one.
func (d *served) transfer(verb wire.FileOp_Verb, name string, offset int64, buffers [][]byte, how disk.Access) error {
	var pieces []func() error
	for left := disk.Length(buffers); left > 0 || pieces == nil; left -= wire.MaxData {
		var data, into [][]byte
		data, buffers = wire.Cut(buffers, wire.MaxData)
		op := &wire.FileOp{Verb: verb, Name: []byte(name), Offset: offset, Size: min(left, wire.MaxData), How: uint32(how)}
		if verb == wire.FileOp_READ {
			data, into = nil, data
		} else if !slices.ContainsFunc(data, hasBits) { // as in a new journal
			data, op.Zeros = nil, true
		}
		pieces, offset = append(pieces, func() error {
			_, err := d.call(fileCall(op), op.Size, data, into)
			return err
		}), offset+wire.MaxData
	}
	return d.each(pieces)
}

func hasBits(b []byte) bool { return slices.ContainsFunc(b, func(c byte) bool { return c != 0 }) }

func (d *served) Read(name string, offset int64, buffers [][]byte, how disk.Access) error {
	return d.transfer(wire.FileOp_READ, name, offset, buffers, how)
}

func (d *served) Write(name string, offset int64, buffers [][]byte, how disk.Access) error {
	if how != disk.Durable || disk.Length(buffers) <= wire.MaxData {
		return d.transfer(wire.FileOp_WRITE, name, offset, buffers, how)
	}
	if err := d.transfer(wire.FileOp_WRITE, name, offset, buffers, disk.Direct); err != nil {
		return err
	}
	return d.Sync(name)
}

// runCalls gives at least one.
func runCalls(verb wire.FileOp_Verb, name string, runs []disk.Run) []*wire.FileOp {
	ops := []*wire.FileOp{{Verb: verb, Name: []byte(name)}}
	for i, run := range runs {
		if i > 0 && i%wire.MaxItems == 0 {
			ops = append(ops, &wire.FileOp{Verb: verb, Name: []byte(name)})
		}
		op := ops[len(ops)-1]
		op.Runs = append(op.Runs, run.Offset, run.Length)
	}
	return ops
}

func (d *served) tellAll(ops []*wire.FileOp) error {
	var pieces []func() error
	for _, op := range ops {
		pieces = append(pieces, func() error { return d.tell(op) })
	}
	return d.each(pieces)
}

// Prefetch costs its caller no round trip, and is dropped if the member is busy.
func (d *served) Prefetch(name string, runs []disk.Run) {
	ops := runCalls(wire.FileOp_PREFETCH, name, runs)
	if !d.room.TryAcquire(leastCost) {
		return
	}
	d.behind(func() {
		defer d.room.Release(leastCost)
		for _, op := range ops {
			call := fileCall(op)
			call.Handle = d.handle
			_, _ = d.do(call, nil, nil) // only a hint
		}
	})
}

func (d *served) Preallocate(name string, runs []disk.Run) error {
	return d.tellAll(runCalls(wire.FileOp_PREALLOCATE, name, runs))
}

func (d *served) Punch(name string, runs []disk.Run) error {
	return d.tellAll(runCalls(wire.FileOp_PUNCH, name, runs))
}

func (d *served) Sync(names ...string) error {
	var ops []*wire.FileOp
	for some := range slices.Chunk(names, wire.MaxItems) {
		op := &wire.FileOp{Verb: wire.FileOp_SYNC}
		for _, name := range some {
			op.Names = append(op.Names, []byte(name))
		}
		ops = append(ops, op)
	}
	return d.tellAll(ops)
}

func (d *served) Allocate(name string, size int64) error {
	return d.tell(&wire.FileOp{Verb: wire.FileOp_ALLOCATE, Name: []byte(name), Size: size})
}

func (d *served) Remove(name string) error {
	return d.tell(&wire.FileOp{Verb: wire.FileOp_REMOVE, Name: []byte(name)})
}

func (d *served) Size(name string) (int64, error) {
	reply, err := d.ask(&wire.FileOp{Verb: wire.FileOp_SIZE, Name: []byte(name)})
	return max(0, reply.GetSize()), err
}

func (d *served) List(dir string) (names []string, err error) {
	reply, err := d.ask(&wire.FileOp{Verb: wire.FileOp_LIST, Name: []byte(dir)})
	for _, name := range reply.GetNames() {
		names = append(names, string(name))
	}
	return names, err
}

func (*served) Release() {}

// Busy is never so here. It is the host that keeps a member with a late call from being opened.
func (*served) Busy() bool { return false }

func (d *served) Close() {
	if d.closing.Swap(true) {
		return
	}
	d.behind(func() {
		defer close(d.closed)
		_, _ = d.do(&wire.Call{Handle: d.handle, Op: &wire.Call_Close{Close: &wire.Nothing{}}}, nil, nil) // or else it ends with the session
	})
}
