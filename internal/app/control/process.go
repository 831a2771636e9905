package control

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// process is the other end of a connection.
//
// One that was killed keeps its socket, its mount and its id for as long as a
// frozen disk holds one of its threads. Only /proc tells that it will never answer.
type process struct {
	status *os.File // nil if it is out of sight
}

func processOf(conn *net.UnixConn) process {
	peer, err := peerOf(conn)
	if self, _ := os.Readlink("/proc/self"); err != nil || self != strconv.Itoa(os.Getpid()) {
		return process{} // this /proc numbers the processes of another namespace
	}
	status, _ := os.Open(fmt.Sprintf("/proc/%d/status", peer.Pid))
	return process{status}
}

func (p process) close() { p.status.Close() }

// ended reports whether the process is known to run no more code of its own.
func (p process) ended() bool {
	text, err := io.ReadAll(io.NewSectionReader(p.status, 0, 1<<20))
	for line := range strings.Lines(string(text)) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ":\t")
		signals, _ := strconv.ParseUint(value, 16, 64)
		switch {
		case name == "State" && strings.ContainsAny(value[:1], "ZX"),
			(name == "SigPnd" || name == "ShdPnd") && signals&(1<<(unix.SIGKILL-1)) != 0:
			return true
		}
	}
	return errors.Is(err, unix.ESRCH)
}
