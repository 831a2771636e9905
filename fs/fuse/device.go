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

	gofuse "github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// pollTime is how long a listener that is solo polls for the next request before it sleeps.
const pollTime = 100 * time.Microsecond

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

// descriptors is held while one of /dev/fuse is opened or closed, or a new one could pass for an old one by its number.
var descriptors sync.Mutex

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

// listen serves requests until it is not needed, or the mount ends. In that case it
// goes on counting as one who waits, so that nobody is hired in its place.
func (d *device) listen() {
	x := new(exchange)
	defer x.release()
	for stay, poll := true, false; stay; stay, poll = d.shift.rejoin() {
		if poll {
			d.poll()
		}
		received := d.receive(x)
		if !received {
			return
		}
		d.answer(x)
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

// receive reports false once the mount has ended.
func (d *device) receive(x *exchange) bool {
	for {
		size, err := unix.Readv(d.fd, x.open())
		switch {
		case err == nil && x.in.Opcode != opInterrupt:
			x.received(size)
			return true
		case errors.Is(err, unix.ENODEV), errors.Is(err, unix.ECONNABORTED):
			return false
		case err == nil, errors.Is(err, unix.EINTR), errors.Is(err, unix.ENOENT): // a signal ends no request
		default:
			d.handler.complain("cannot read the kernel's requests", "error", err)
			time.Sleep(reliefTick)
		}
	}
}

func (d *device) answer(x *exchange) {
	awaited := x.awaited()
	alone := d.shift.took(awaited)
	var reply [][]byte
	if x.in.Opcode == opRead {
		var giveBack func()
		reply, giveBack = d.read(x)
		if giveBack != nil {
			defer giveBack()
		}
	} else {
		reply = d.decode(x)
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
func (d *device) decode(x *exchange) [][]byte {
	header := bytesOf(&x.out)
	size, status := d.protocol.HandleRequest(x.request[:], [][]byte{header, x.room})
	switch {
	case !status.Ok():
		return x.reply(status)
	case size == 0:
		return nil
	case size != int(x.out.Length): // it did not fit, and the kernel would go on waiting
		return x.reply(gofuse.EIO)
	}
	return [][]byte{header, x.room[:size-len(header)]}
}

// read goes round go-fuse, which would copy what is lent.
func (d *device) read(x *exchange) (reply [][]byte, giveBack func()) {
	defer func() {
		if cause := recover(); cause != nil {
			reply = x.reply(d.options.PanicHandler(cause))
		}
	}()
	parts, giveBack, status := d.handler.read(&x.in, x.room[:x.in.Size])
	return x.reply(status, parts...), giveBack
}
