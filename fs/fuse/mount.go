// Package fuse serves an fs.FS to the kernel. It only translates: every rule is
// in package fs, but for those that the kernel applies itself (permissions, ACL
// checks, locks, O_APPEND and the page cache).
//
// The kernel may cache names, attributes and contents for ever, and is told when
// snapshots or a stream change any behind its back. An open has no handle: what
// keeps an unlinked file alive is the kernel's reference to its inode.
package fuse

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strconv"
	"strings"
	"sync"

	gofuse "github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"ecfs/fs"
	"ecfs/internal/base/mounts"
)

// readAheadKB is one request. The store reads further ahead by itself, and with
// more here, a few streams would take all of backgroundRequests from the others.
const readAheadKB = requestSize >> 10

// Server is a mount.
type Server struct {
	handler *handler
	entry   mounts.Entry
	done    chan struct{}
	finish  func()
}

// Mount mounts f at a resolved path that has passed Check. It can be used as
// soon as Mount returns, but not by this process, which could deadlock.
func Mount(f *fs.FS, mountPoint string, o Options) (*Server, error) {
	if o.Log == nil {
		o.Log = slog.Default()
	}
	h := &handler{RawFileSystem: gofuse.NewDefaultRawFileSystem(), fs: f, front: f.Front(), observe: o.Observe, log: o.Log, failed: o.Failed}
	h.flags.Store(uintptr(o.Flags))
	s := &Server{handler: h, done: make(chan struct{})}
	s.finish = sync.OnceFunc(func() {
		h.stop()
		close(s.done)
	})
	descriptors.Lock()
	unlock := sync.OnceFunc(descriptors.Unlock)
	defer unlock()
	options, others := o.forLibrary(), openDevices()
	server, err := gofuse.NewServer(h, mountPoint, options)
	if err != nil {
		cause := strings.TrimSpace(err.Error())
		switch {
		case len(o.Labels) > 0 && !errors.Is(err, unix.EPERM):
			cause += "; see that the SELinux policy knows and allows " + strings.Join(o.Labels, " and ")
		case os.Geteuid() == 0:
			cause += "; root needs the capability CAP_SYS_ADMIN to mount"
		}
		return nil, fmt.Errorf("cannot mount on %s: %s", mountPoint, cause)
	}
	d, err := newDevice(h, options, others)
	if err != nil {
		go server.Serve() // unmounting waits for it
		return nil, errors.Join(fmt.Errorf("cannot mount on %s: %w", mountPoint, err), server.Unmount())
	}
	unlock()
	h.front.Watch(kernelCache{server})
	go func() {
		d.serve()
		s.finish()
		descriptors.Lock()
		defer descriptors.Unlock()
		server.Serve() // which finds that the mount has ended, and closes the device
	}()
	// WaitMount opens a file in the root, whose mode may shut the mounter out.
	err = server.WaitMount()
	if errors.Is(err, unix.EACCES) {
		err = nil
	}
	if err := errors.Join(err, s.findEntry(mountPoint)); err != nil {
		return nil, errors.Join(fmt.Errorf("the mount on %s does not answer: %w", mountPoint, err), s.Detach())
	}
	// Only root may raise this. Others keep the kernel's 128 KiB.
	if err := os.WriteFile("/sys/class/bdi/"+string(s.entry.Device)+"/read_ahead_kb", []byte(strconv.Itoa(readAheadKB)), 0); err != nil {
		o.Log.Debug("the kernel's read-ahead stays as it is", "error", err)
	}
	return s, nil
}

func (s *Server) findEntry(mountPoint string) error {
	table, err := mounts.Read()
	if err != nil {
		return err
	}
	entry, _ := table.At(mountPoint)
	if entry.Type != mounts.PoolType {
		return mounts.ErrNoPool
	}
	s.entry = entry
	return nil
}

// Entry is the mount as the mount table has it.
func (s *Server) Entry() mounts.Entry { return s.entry }

// Remounted tells the mount of its new flags. As in the kernel, dirsync stays once it is set.
func (s *Server) Remounted(flags mounts.Flags) {
	s.handler.flags.Store(uintptr(flags) | s.handler.flags.Load()&unix.MS_DIRSYNC)
}

// Detach takes the mount out of the tree and stops serving it. Files that are
// still open give ENOTCONN. Serving stops even if there is an error.
func (s *Server) Detach() error {
	defer s.finish()
	select {
	case <-s.done: // its device number may be another mount's by now
		return nil
	default:
		return s.entry.Detach()
	}
}

// Done is closed once the mount has ended and no request is running.
func (s *Server) Done() <-chan struct{} { return s.done }
