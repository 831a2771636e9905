package daemon

import (
	"os"
	"runtime"
)

// spareProcessors covers the goroutines that usually wait in a system call:
// the listeners on /dev/fuse, and one for each of a few members.
const spareProcessors = 8

// addProcessors gives the scheduler more processors than the machine has. A
// goroutine keeps its processor while it waits in the kernel, and where none
// is idle the runtime polls every few microseconds to take them back, which
// costs a small request more than serving it does.
func addProcessors() {
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + spareProcessors)
	}
}
