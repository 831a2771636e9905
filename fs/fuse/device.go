package fuse

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"time"
	"unsafe"

	gofuse "github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"ecfs/internal/base/mem"
)

// pollTime is how long a listener that is solo polls for the next request before it sleeps.
const pollTime = 100 * time.Microsecond

// The kernel's numbers for the requests that a listener tells apart.
const (
	opForget      = 2
	opRead        = 15
	opRelease     = 18
	opReleaseDir  = 29
	opInterrupt   = 36
	opBatchForget = 42
)

// device carries requests from /dev/fuse to go-fuse, and the replies back. It
// takes the place of go-fuse's own loop, in which every request wakes a thread.
type device struct {
	fd        int
	handler   *handler
	options   *gofuse.MountOptions
	protocol  *gofuse.ProtocolServer
	shift     shift
	listeners sync.WaitGroup
}

// openDevices lists this process's descriptors of /dev/fuse.
func openDevices() (fds []int) {
	const major, minor = 10, 229
	open, _ := os.ReadDir("/proc/self/fd") // without /proc, the caller finds none
	for _, e := range open {
		var info unix.Statx_t // which must not ask any mount
		fd, err := strconv.Atoi(e.Name())
		if err == nil && unix.Statx(fd, "", unix.AT_EMPTY_PATH|unix.AT_STATX_DONT_SYNC, unix.STATX_TYPE, &info) == nil &&
			info.Mode&unix.S_IFMT == unix.S_IFCHR && info.Rdev_major == major && info.Rdev_minor == minor {
			fds = append(fds, fd)
		}
	}
	return fds
}

// newDevice finds the descriptor that go-fuse has opened beside some others, since it does not tell.
func newDevice(h *handler, options *gofuse.MountOptions, others []int) (*device, error) {
	fds := slices.DeleteFunc(openDevices(), func(fd int) bool { return slices.Contains(others, fd) })
	if len(fds) != 1 {
		return nil, fmt.Errorf("/proc/self/fd shows %d new descriptors of /dev/fuse, not one; see that /proc is mounted", len(fds))
	}
	// go-fuse leaves this out. While a child had the descriptor, a killed server's mount would hang.
	unix.CloseOnExec(fds[0])
	d := &device{fd: fds[0], handler: h, options: options, protocol: gofuse.NewProtocolServer(h, options)}
	d.shift = shift{
		most:  1 + min(max(runtime.NumCPU(), 2), 16),
		hire:  func() { d.listeners.Go(d.listen) },
		later: func(f func()) { time.AfterFunc(reliefTick, f) },
	}
	// The sizes of some requests depend on what was agreed with the kernel.
	greeting, err := binary.Append(nil, binary.NativeEndian, h.kernel.KernelSettings())
	d.protocol.HandleRequest([][]byte{greeting}, [][]byte{make([]byte, os.Getpagesize())})
	return d, err
}

// serve returns when the mount has ended and no request is running.
func (d *device) serve() {
	d.shift.begin()
	d.listeners.Wait()
}

// exchange is a listener's memory. A write's data starts where the slab does,
// and so does a read's. Other replies go in what their request leaves of it.
type exchange struct {
	in    gofuse.ReadIn // as long as a write's header
	out   gofuse.OutHeader
	slab  *mem.Slab
	spare [256]byte // for the reply to a write that fills the slab
}

func bytesOf[T gofuse.ReadIn | gofuse.OutHeader](header *T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(header)), unsafe.Sizeof(*header))
}

// listen serves requests until it is not needed, or the mount ends. In that case it
// goes on counting as one who waits, so that nobody is hired in its place.
func (d *device) listen() {
	x := &exchange{slab: mem.TakeSlab()}
	defer x.slab.Release()
	for stay, poll := true, false; stay; stay, poll = d.shift.rejoin() {
		if poll {
			d.poll()
		}
		size, err := d.receive(x)
		if err != nil {
			if !errors.Is(err, unix.ENODEV) {
				d.handler.log.Warn("cannot read the kernel's requests", "error", err)
			}
			return
		}
		d.answer(x, size)
	}
}

// queued is whether there is a request, or the mount has ended.
func (d *device) queued() bool {
	ready, _ := unix.Poll([]unix.PollFd{{Fd: int32(d.fd), Events: unix.POLLIN}}, 0) // reading gives the error
	return ready > 0
}

// poll waits for a request for a short while, without sleeping. It yields, since its sender may need this processor.
func (d *device) poll() {
	start := time.Now()
	for !d.queued() && time.Since(start) < pollTime {
		_, _, _ = unix.Syscall(unix.SYS_SCHED_YIELD, 0, 0, 0) // it cannot fail
	}
	if spent := time.Since(start); spent >= pollTime {
		d.shift.wasted(spent)
	}
}

func (d *device) receive(x *exchange) (size int, err error) {
	for {
		size, err = unix.Readv(d.fd, [][]byte{bytesOf(&x.in), x.slab[:]})
		switch {
		case errors.Is(err, unix.EINTR), errors.Is(err, unix.ENOENT): // its sender has given up
		case err == nil && x.in.Opcode == opInterrupt: // requests finish all the same
		default:
			return size, err
		}
	}
}

func (d *device) answer(x *exchange, size int) {
	awaited := !slices.Contains([]uint32{opForget, opBatchForget, opRelease, opReleaseDir}, x.in.Opcode)
	alone := d.shift.took(awaited)
	var reply [][]byte
	if x.in.Opcode == opRead {
		var giveBack func()
		reply, giveBack = d.read(x)
		if giveBack != nil {
			defer giveBack()
		}
	} else {
		reply = d.decode(x, size)
	}
	if awaited {
		if alone && d.queued() {
			d.shift.wasted(pollTime)
		}
		d.shift.served()
	}
	if reply == nil {
		return
	}
	if _, err := unix.Writev(d.fd, reply); err != nil && !errors.Is(err, unix.ENOENT) { // with that, nobody waits any more
		d.handler.complain("the kernel has refused a reply", "request", x.in.Opcode, "error", err)
	}
}

// decode has go-fuse call the handler. It gives nil for a request that has no reply.
func (d *device) decode(x *exchange, size int) [][]byte {
	in, out := bytesOf(&x.in), bytesOf(&x.out)
	used := max(0, size-len(in))
	rest := x.slab[used+-used&7:] // structures are aligned
	if len(rest) < len(x.spare) {
		rest = x.spare[:]
	}
	size, status := d.protocol.HandleRequest([][]byte{in[:size-used], x.slab[:used]}, [][]byte{out, rest})
	switch {
	case !status.Ok():
		return x.reply(status)
	case size == 0:
		return nil
	}
	return [][]byte{out, rest[:size-len(out)]}
}

// read goes round go-fuse, which would copy what is lent.
func (d *device) read(x *exchange) (reply [][]byte, giveBack func()) {
	defer func() {
		if cause := recover(); cause != nil {
			reply = x.reply(d.options.PanicHandler(cause))
		}
	}()
	parts, giveBack, status := d.handler.read(&x.in, x.slab[:x.in.Size])
	return x.reply(status, parts...), giveBack
}

func (x *exchange) reply(status gofuse.Status, parts ...[]byte) [][]byte {
	reply := append([][]byte{bytesOf(&x.out)}, parts...)
	x.out = gofuse.OutHeader{Status: -int32(status), Unique: x.in.Unique}
	for _, part := range reply {
		x.out.Length += uint32(len(part))
	}
	return reply
}
