package index

import (
	"bufio"
	"errors"
	"net"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// lane is one connection to a child. There are two, so that no lookup queues behind a write.
type lane int

const (
	reading lane = iota
	writing
	lanes
)

// process is one run of a child.
type process struct {
	cmd   *exec.Cmd
	ended chan struct{} // closed once it is gone, and has been accounted for
	lanes [lanes]connection
}

type connection struct {
	sync.Mutex
	conn net.Conn
	in   *bufio.Reader
	// behind says that the answer to the last request has yet to be read, and is not wanted.
	behind bool
}

// promptBytes is the largest answer that can be had promptly: a block of any release.
const promptBytes = 68 << 10

// startProcess runs this program again, as a child that serves dir. It calls
// ended with the child's exit code, which is -1 after a signal.
func startProcess(dir string, wipe bool, ended func(code int)) (_ *process, err error) {
	// The link leads to this very program, even if an upgrade has replaced its file.
	p := &process{cmd: exec.Command("/proc/self/exe"), ended: make(chan struct{})}
	p.cmd.Args, p.cmd.Dir, p.cmd.Env = childArguments(dir, wipe), "/", []string{"GOMAXPROCS=2"}
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Pdeathsig: syscall.SIGKILL}
	defer func() {
		for _, theirs := range p.cmd.ExtraFiles {
			theirs.Close()
		}
		if err != nil {
			p.hangUp()
		}
	}()
	for l := range lanes {
		if err := p.connect(l); err != nil {
			return nil, err
		}
	}
	started := make(chan error)
	go func() {
		// The kernel kills the child when the thread that started it ends, so that must outlive it.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := p.cmd.Start()
		started <- err
		if err == nil {
			_ = p.cmd.Wait() // the state says how it went
			p.hangUp()
			ended(p.cmd.ProcessState.ExitCode())
			close(p.ended)
		}
	}()
	return p, <-started
}

func (p *process) connect(l lane) error {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return os.NewSyscallError("socketpair", err)
	}
	ours := os.NewFile(uintptr(pair[0]), "index")
	defer ours.Close()
	p.cmd.ExtraFiles = append(p.cmd.ExtraFiles, os.NewFile(uintptr(pair[1]), "index"))
	conn, err := net.FileConn(ours)
	if err == nil {
		p.lanes[l].conn, p.lanes[l].in = conn, bufio.NewReaderSize(conn, promptBytes)
	}
	return err
}

// exchange sends a request and waits for its answer. After an error the child is of no more use.
func (p *process) exchange(l lane, request message, patience time.Duration) (message, error) {
	c := &p.lanes[l]
	c.Lock()
	defer c.Unlock()
	if err := c.conn.SetDeadline(time.Now().Add(patience)); err != nil {
		return message{}, err
	}
	if c.behind {
		c.behind = false
		if _, err := receive(c.in); err != nil {
			return message{}, err
		}
	}
	if err := request.send(c.conn); err != nil {
		return message{}, err
	}
	return receive(c.in)
}

// exchangePromptly is exchange for a short request, which may be repeated. It
// gives up at the least delay, and leaves the child as it was.
func (p *process) exchangePromptly(request message) (answer message, ok bool) {
	c := &p.lanes[reading]
	free := c.TryLock()
	if !free {
		return answer, false
	}
	defer c.Unlock()
	if c.behind || errors.Join(c.conn.SetWriteDeadline(time.Time{}), c.conn.SetReadDeadline(time.Now().Add(20*time.Millisecond))) != nil {
		return answer, false
	}
	// The child has read all earlier requests, so this does not wait.
	err := request.send(c.conn)
	if err == nil {
		err = await(c.in)
	}
	if err == nil {
		answer, err = receive(c.in)
	}
	c.behind = err != nil
	return answer, err == nil
}

// hangUp asks the child to close its store and end.
func (p *process) hangUp() {
	for l := range lanes {
		if conn := p.lanes[l].conn; conn != nil {
			conn.Close()
		}
	}
}

// stop hangs up, and kills a child that has not ended in time. It does not wait for that to work.
func (p *process) stop(grace time.Duration) {
	p.hangUp()
	if !p.endsWithin(grace) {
		_ = p.cmd.Process.Kill() // it fails only if the child has ended after all
	}
}

func (p *process) endsWithin(d time.Duration) bool {
	select {
	case <-p.ended:
		return true
	case <-time.After(d):
		return false
	}
}
