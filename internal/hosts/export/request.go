package export

import (
	"context"
	"io/fs"
	"slices"
	"strings"
	"time"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/hosts/wire"
	"ecfs/stripe/column"
)

// The deadline that a caller asks for is kept within these.
const (
	leastDeadline = time.Millisecond
	mostDeadline  = 24 * time.Hour
)

func deadlineOf(call *wire.Call) time.Duration {
	return min(max(time.Duration(call.GetDeadline()), leastDeadline), mostDeadline)
}

// request is one call while it is carried out.
type request struct {
	*Session
	ctx  context.Context
	pipe Pipe

	reply  *wire.Reply
	data   [][]byte // follows the reply
	broken error    // of the link

	reserved int64
	arena    column.Arena
	spoiled  bool // a call that failed may still use the buffers
}

func (r *request) carryOut(call *wire.Call) error {
	switch call.GetOp().(type) {
	case *wire.Call_Look, *wire.Call_Make, *wire.Call_Open:
		return r.onExport(call)
	case *wire.Call_Close:
		r.close(call.GetHandle())
		return nil
	}
	h, err := r.handle(call.GetHandle())
	if err != nil {
		return err
	}
	switch op := call.GetOp().(type) {
	case *wire.Call_Claim:
		return h.take(format.PoolID(op.Claim.GetPool()), format.Claim{Number: op.Claim.GetNumber(), Writer: op.Claim.GetWriter()}, deadlineOf(call))
	case *wire.Call_File:
		return r.onFile(h, op.File)
	case *wire.Call_Fetch:
		return r.fetch(h, op.Fetch)
	case *wire.Call_Put:
		return r.put(h, op.Put)
	case *wire.Call_Help:
		return r.help(h, op.Help)
	case *wire.Call_Search:
		return r.search(h, op.Search)
	}
	return invalid("the call is of no known kind")
}

func (r *request) onExport(call *wire.Call) error {
	e, err := r.server.export(call.GetExport())
	if err != nil {
		return err
	}
	switch op := call.GetOp().(type) {
	case *wire.Call_Make:
		return r.server.Host.Make(e.path, op.Make.GetAt().Seen())
	case *wire.Call_Open:
		return r.open(e, op.Open.GetAt().Seen().Identity, deadlineOf(call), r.reply)
	}
	if call.GetHandle() != 0 {
		h, err := r.handle(call.GetHandle())
		if err != nil {
			return err // so an idle writer learns that it has lost the member, or was taken over
		}
		h.setDeadline(deadlineOf(call))
	}
	seen, err := e.look(call.GetLook())
	r.reply.Probe = wire.ProbeOf(seen)
	return err
}

// reserve waits until the host has the memory for so many bytes of data. A request calls it once.
func (r *request) reserve(bytes int64) error {
	r.broken = r.server.memory.Acquire(r.ctx, wire.Cost(bytes))
	if r.broken == nil {
		r.reserved = wire.Cost(bytes)
	}
	return r.broken
}

// elements gives aligned buffers, of any content and mostly adjacent.
func (r *request) elements(count int) [][]byte {
	if r.reserved > wire.SmallData {
		return r.arena.Elements(count)
	}
	return slices.Collect(slices.Chunk(disk.Aligned(count*format.ElementSize), format.ElementSize))
}

func (r *request) receive(into [][]byte) error {
	r.broken = r.pipe.Receive(into)
	return r.broken
}

func (r *request) release() {
	if !r.spoiled {
		r.arena.Release()
	}
	r.server.memory.Release(r.reserved)
}

// isOwn is whether a name is one that ecfs gives to anything on a member.
func isOwn(name string) bool {
	top, _, _ := strings.Cut(name, "/")
	return fs.ValidPath(name) && !strings.Contains(name, "\x00") &&
		(name == disk.LabelName || name == disk.LabelCopyName || slices.Contains(disk.OwnDirs[:], top))
}

// vetFile checks a call, and gives its names and runs.
func vetFile(op *wire.FileOp) (names []string, runs []disk.Run, err error) {
	switch {
	case len(op.GetNames()) > wire.MaxItems || len(op.GetRuns()) > 2*wire.MaxItems || len(op.GetRuns())%2 != 0:
		return nil, nil, invalid("a call may have %d names or runs", wire.MaxItems)
	case op.GetHow() > uint32(disk.Once):
		return nil, nil, invalid("there is no access %d", op.GetHow())
	case op.GetVerb() != wire.FileOp_SYNC:
		names = []string{string(op.GetName())}
	}
	for _, name := range op.GetNames() {
		names = append(names, string(name))
	}
	for _, name := range names {
		whole := name == "." && (op.GetVerb() == wire.FileOp_LIST || op.GetVerb() == wire.FileOp_SYNC)
		if !whole && !isOwn(name) {
			return nil, nil, invalid("%q is no file of a member", name)
		}
	}
	var total int64
	for pair := range slices.Chunk(op.GetRuns(), 2) {
		total += min(pair[1], wire.MaxPrefetch+1)
		if pair[0] < 0 || pair[1] < 0 || pair[0]+pair[1] < 0 || total > wire.MaxPrefetch && op.GetVerb() == wire.FileOp_PREFETCH {
			return nil, nil, invalid("a run is out of range, or more than %d bytes are to be prefetched", wire.MaxPrefetch)
		}
		runs = append(runs, disk.Run{Offset: pair[0], Length: pair[1]})
	}
	return names, runs, nil
}

func (r *request) onFile(h *handle, op *wire.FileOp) error {
	names, runs, err := vetFile(op)
	if err != nil {
		return err
	}
	verb := op.GetVerb()
	if verb == wire.FileOp_READ || verb == wire.FileOp_WRITE {
		return r.transfer(h, names[0], op)
	}
	// A sync counts as a change, since it could take away the error that the writer must hear of.
	return h.use(verb >= wire.FileOp_SYNC, func(d disk.Disk) (err error) {
		switch verb {
		case wire.FileOp_PREFETCH:
			d.Prefetch(names[0], runs)
		case wire.FileOp_SIZE:
			r.reply.Size, err = d.Size(names[0])
		case wire.FileOp_LIST:
			var listed []string
			listed, err = d.List(names[0])
			for _, name := range listed {
				r.reply.Names = append(r.reply.Names, []byte(name))
			}
		case wire.FileOp_SYNC:
			err = d.Sync(names...)
		case wire.FileOp_ALLOCATE:
			err = d.Allocate(names[0], op.GetSize())
		case wire.FileOp_PREALLOCATE:
			err = d.Preallocate(names[0], runs)
		case wire.FileOp_PUNCH:
			err = d.Punch(names[0], runs)
		case wire.FileOp_REMOVE:
			err = d.Remove(names[0])
		default:
			err = invalid("there is no verb %d", verb)
		}
		return err
	})
}

// transfer reads or writes a file.
func (r *request) transfer(h *handle, name string, op *wire.FileOp) error {
	size, how := op.GetSize(), disk.Access(op.GetHow())
	if size < 0 || size > wire.MaxData {
		return invalid("a call may move %d bytes, not %d", wire.MaxData, size)
	}
	if err := r.reserve(size); err != nil {
		return err
	}
	buffers, _ := wire.Cut(r.elements(int(format.Padded(size)/format.ElementSize)), size)
	if op.GetVerb() == wire.FileOp_READ {
		r.data = buffers
		return r.lend(h, false, func(d disk.Disk) error { return d.Read(name, op.GetOffset(), buffers, how) })
	}
	if op.GetZeros() {
		for _, b := range buffers {
			clear(b)
		}
	} else if err := r.receive(buffers); err != nil {
		return err
	}
	return r.lend(h, true, func(d disk.Disk) error { return d.Write(name, op.GetOffset(), buffers, how) })
}

// lend is handle.use for a call that is given the request's buffers.
func (r *request) lend(h *handle, changes bool, call func(disk.Disk) error) error {
	err := h.use(changes, call)
	r.spoiled = r.spoiled || err != nil
	return err
}
