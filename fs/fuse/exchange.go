package fuse

import (
	"unsafe"

	gofuse "github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"ecfs/internal/base/mem"
)

// The kernel's numbers for the requests that a listener tells apart.
const (
	opForget      = 2
	opRead        = 15
	opRelease     = 18
	opGetXattr    = 22
	opListXattr   = 23
	opReadDir     = 28
	opReleaseDir  = 29
	opInterrupt   = 36
	opIoctl       = 39
	opBatchForget = 42
	opReadDirPlus = 44
)

// exchange is a listener's memory, for one request and its reply.
//
// The kernel gives no request to a buffer that could not take the largest, so each arrives in a
// slab. A small one gives that back at once, since thousands of them may be waiting for a disk.
type exchange struct {
	in    gofuse.ReadIn // as long as a write's header, so its data starts where the slab does
	out   gofuse.OutHeader
	small [2 * unix.PathMax]byte
	slab  *mem.Slab

	request [2][]byte
	room    []byte // for what follows the reply's header
}

func bytesOf[T gofuse.ReadIn | gofuse.OutHeader](header *T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(header)), unsafe.Sizeof(*header))
}

// open gives the buffers for the next request.
func (x *exchange) open() [][]byte {
	if x.slab == nil {
		x.slab = mem.TakeSlab()
	}
	return [][]byte{bytesOf(&x.in), x.slab[:]}
}

func (x *exchange) release() {
	if x.slab != nil {
		x.slab.Release()
		x.slab = nil
	}
}

// received finds room for the reply to a request of some size.
func (x *exchange) received(size int) {
	header := bytesOf(&x.in)
	rest := max(0, size-len(header))
	taken := rest + -rest&7 // structures are aligned
	x.request = [2][]byte{header[:size-rest], x.slab[:rest]}
	switch most := x.mostReply(); {
	case taken+most <= len(x.small):
		x.request[1], x.room = x.small[:copy(x.small[:], x.request[1])], x.small[taken:]
		x.release()
	case most <= len(x.small):
		x.room = x.small[:]
	default:
		x.room = x.slab[taken:]
	}
}

// mostReply bounds what follows the header of the reply.
func (x *exchange) mostReply() int {
	switch x.in.Opcode {
	case opRead, opReadDir, opReadDirPlus:
		return int(x.in.Size)
	case opGetXattr, opListXattr, opIoctl:
		return mem.SlabSize
	}
	return unix.PathMax // a link's target, and every structure
}

// awaited is whether the request's sender waits for it.
func (x *exchange) awaited() bool {
	op := x.in.Opcode
	return op != opForget && op != opBatchForget && op != opRelease && op != opReleaseDir
}

// reply puts a header before some parts.
func (x *exchange) reply(status gofuse.Status, parts ...[]byte) [][]byte {
	reply := append([][]byte{bytesOf(&x.out)}, parts...)
	x.out = gofuse.OutHeader{Status: -int32(status), Unique: x.in.Unique}
	for _, part := range reply {
		x.out.Length += uint32(len(part))
	}
	return reply
}
