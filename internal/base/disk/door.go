package disk

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"ecfs/internal/base/format"
)

// An idle process holds nothing on its members, and Lock reaches only as far as
// its network namespace. But an inotify watch keeps no disk busy, and sees what
// is done through any namespace or bind mount. So one process knocks, by giving
// a label the mode that it has, and the other answers by opening the labels.

// knockPatience is how long a knock waits for its answer.
const knockPatience = time.Second

var ownScope = sync.OnceValue(func() format.Scope {
	boot, _ := os.ReadFile("/proc/sys/kernel/random/boot_id") // without /proc, all scopes look alike
	var network unix.Stat_t
	_ = unix.Stat("/proc/self/ns/net", &network)
	return format.Scope{Boot: strings.TrimSpace(string(boot)), Network: network.Ino}
})

// Scope implements Host.
func (*OSHost) Scope() format.Scope { return ownScope() }

// labelWatch reports what happens to the labels of some directories.
type labelWatch struct {
	fd     int
	events *os.File
}

func newLabelWatch() (*labelWatch, error) {
	fd, err := unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK)
	if err != nil {
		return nil, err
	}
	return &labelWatch{fd, os.NewFile(uintptr(fd), "inotify")}, nil
}

// next waits for events, and gives the watches of those that concern a label.
func (w *labelWatch) next() (watches []int, err error) {
	buffer := make([]byte, 4096)
	for len(watches) == 0 {
		n, err := w.events.Read(buffer)
		if err != nil {
			return nil, err
		}
		for rest := buffer[:n]; len(rest) >= unix.SizeofInotifyEvent; {
			end := unix.SizeofInotifyEvent + binary.NativeEndian.Uint32(rest[12:])
			if isLabel(string(bytes.TrimRight(rest[unix.SizeofInotifyEvent:end], "\x00"))) {
				watches = append(watches, int(binary.NativeEndian.Uint32(rest)))
			}
			rest = rest[end:]
		}
	}
	return watches, nil
}

// Knock implements Host.
func (h *OSHost) Knock(paths []string) bool {
	w, err := newLabelWatch()
	if err != nil {
		return false // the claim on the labels still keeps two writers apart
	}
	defer w.events.Close()
	h.door.knocking.Store(true)
	defer h.door.knocking.Store(false)
	for _, dir := range paths {
		_, _ = within(h, dir, lookDeadline, func() (int, error) { return 0, knock(w, dir) }, nil) // one that hears is enough
	}
	_ = w.events.SetReadDeadline(time.Now().Add(knockPatience))
	_, err = w.next()
	return err == nil
}

func knock(w *labelWatch, dir string) error {
	_, err := unix.InotifyAddWatch(w.fd, dir, unix.IN_OPEN|unix.IN_ONLYDIR)
	for _, name := range labelNames {
		if info, missing := os.Lstat(filepath.Join(dir, name)); err == nil && missing == nil && info.Mode().IsRegular() {
			err = os.Chmod(filepath.Join(dir, name), info.Mode())
		}
	}
	return err
}

// door answers the knocks on the members that this process has open for writing.
type door struct {
	knocking atomic.Bool // this process does not answer itself

	mu     sync.Mutex
	watch  *labelWatch
	posts  map[int]*post
	closed bool
}

// post is one directory that is watched.
type post struct {
	path      string
	users     int
	answering atomic.Bool // so that a dead disk keeps one thread at most
}

// answerFor does nothing where inotify cannot be had.
func (d *door) answerFor(path string, dir int) (stop func()) {
	w := d.open()
	if w == nil {
		return nil
	}
	id, err := unix.InotifyAddWatch(w.fd, fmt.Sprintf("/proc/self/fd/%d", dir), unix.IN_ATTRIB|unix.IN_ONLYDIR)
	if err != nil {
		return nil
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.posts[id] == nil {
		d.posts[id] = &post{path: path}
	}
	r := d.posts[id]
	r.users++
	return func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		r.users--
		if r.users == 0 && !d.closed {
			delete(d.posts, id)
			_, _ = unix.InotifyRmWatch(w.fd, uint32(id)) // an unmount has removed it already
		}
	}
}

func (d *door) open() *labelWatch {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		return nil
	}
	if d.watch == nil {
		w, err := newLabelWatch()
		if err != nil {
			return nil
		}
		d.watch, d.posts = w, map[int]*post{}
		go d.listen(w)
	}
	return d.watch
}

func (d *door) listen(w *labelWatch) {
	for {
		knocked, err := w.next()
		if err != nil {
			return
		}
		for _, id := range knocked {
			d.mu.Lock()
			r := d.posts[id]
			d.mu.Unlock()
			if r != nil && !d.knocking.Load() && !r.answering.Swap(true) {
				go r.answer()
			}
		}
	}
}

func (r *post) answer() {
	defer r.answering.Store(false)
	for _, name := range labelNames {
		if fd, _, err := openRegular(unix.AT_FDCWD, filepath.Join(r.path, name), unix.O_RDONLY); err == nil {
			closeFD(fd)
		}
	}
}

func (d *door) close() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.watch != nil && !d.closed {
		_ = d.watch.events.Close() // it was only read
	}
	d.closed = true
}
