package index

import (
	"bufio"
	"errors"
	"os"
	"runtime/debug"
	"strconv"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A child is this program, run again under this name. It takes over before main
// is reached, so that any program which has the package can be its own child.
const childName = "ecfs-index"

// firstLane is the descriptor of a child's first lane.
const firstLane = 3

func childArguments(dir string, wipe bool) []string {
	return []string{childName, dir, "wipe=" + strconv.FormatBool(wipe)}
}

func init() {
	if len(os.Args) == 3 && os.Args[0] == childName {
		runChild(directory(os.Args[1]), os.Args[2] == "wipe=true")
		unix.Exit(0) // os.Exit would run the hooks of a test's instruments
	}
}

// runChild answers until its parent hangs up. Where the store is damaged it
// panics, as Badger itself does, and the parent has the next child wipe it.
func runChild(dir directory, wipe bool) {
	closeInherited()
	name := []byte(childName + "\x00")
	_, _, _ = unix.Syscall(unix.SYS_PRCTL, unix.PR_SET_NAME, uintptr(unsafe.Pointer(&name[0])), 0) // only for ps
	debug.SetGCPercent(25)                                                                         // the heap is large buffers, which are cheap to collect

	s := &store{dir: dir, wipe: wipe}
	var serving sync.WaitGroup
	for l := range lanes {
		serving.Go(func() { serve(os.NewFile(uintptr(firstLane+l), "parent"), s) })
	}
	serving.Wait()
	s.close()
}

// closeInherited lets go of what the parent had opened without close-on-exec.
// /dev/fuse may be among it, and would keep a dead mount from failing its callers.
func closeInherited() {
	open, _ := os.ReadDir("/proc/self/fd") // the program was found in /proc a moment ago
	for _, entry := range open {
		fd, err := strconv.Atoi(entry.Name())
		if err != nil || fd < firstLane+int(lanes) {
			continue
		}
		if flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0); err == nil && flags&unix.FD_CLOEXEC == 0 {
			unix.Close(fd)
		}
	}
}

func serve(parent *os.File, s *store) {
	in, out := bufio.NewReader(parent), bufio.NewWriterSize(parent, promptBytes)
	spare := make([]byte, 0, promptBytes)
	for {
		request, err := receive(in)
		if err != nil {
			return
		}
		body, err := carryOut(request, s, spare)
		answer := message{answerDone, body}
		if errors.Is(err, ErrAbsent) {
			answer = message{verb: answerAbsent}
		} else if err != nil {
			answer = message{answerFailed, []byte(err.Error())}
		}
		if err := errors.Join(answer.send(out), out.Flush()); err != nil {
			return
		}
	}
}

// carryOut may give its answer in spare.
func carryOut(request message, s *store, spare []byte) ([]byte, error) {
	switch request.verb {
	case loadWitness:
		return s.dir.loadWitness()
	case saveWitness:
		return nil, s.dir.saveWitness(request.body)
	}
	if err := s.open(); err != nil {
		return nil, err
	}
	switch request.verb {
	case getValue:
		return s.get(request.body, spare)
	case putItems:
		return nil, s.put(request.body)
	case listTables:
		return s.tables(), nil
	case dropTable:
		return nil, s.drop(request.body)
	}
	return nil, errMalformed
}
