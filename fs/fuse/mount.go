// Package fuse serves an fs.FS to the kernel. It only translates: every rule is
// in package fs, but for those that the kernel applies itself (permissions, ACL
// checks, locks, O_APPEND and the page cache).
//
// Nothing changes the tree behind the kernel's back, so the kernel may cache
// names, attributes and contents for ever. It is also told not to announce opens
// and closes, which saves a third of the round trips on small files. What keeps
// an unlinked file alive is the kernel's reference to its inode.
package fuse

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"strconv"
	"strings"
	"sync"
	"time"

	gofuse "github.com/hanwen/go-fuse/v2/fuse"
	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"

	"ecfs/fs"
)

const (
	fsName      = "ecfs"
	requestSize = 1 << 20
	readAheadKB = 2048
)

// Options says how to mount.
type Options struct {
	Source               string // as the mount table shows it
	AllowOther, ReadOnly bool
	// Flags are generic mount options, such as noexec or sync. The defaults are
	// nosuid and nodev.
	Flags   []string
	Observe func(op string, d time.Duration) // called after each request; may be nil
	Log     *slog.Logger
}

// Server is a mount.
type Server struct {
	mountPoint string
	device     string // MAJOR:MINOR
	handler    *handler
	done       chan struct{}
	finish     func()
}

// Mount mounts f, which can be used as soon as Mount returns. The process must
// not use its own mount: it could deadlock.
func Mount(f *fs.FS, mountPoint string, o Options) (*Server, error) {
	if o.Log == nil {
		o.Log = slog.Default()
	}
	options, err := o.forLibrary()
	if err != nil {
		return nil, err
	}
	path, err := filepath.Abs(mountPoint)
	if err == nil {
		path, err = filepath.EvalSymlinks(path)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot mount on %s: %w", mountPoint, err)
	}
	h := &handler{RawFileSystem: gofuse.NewDefaultRawFileSystem(), fs: f, observe: o.Observe, log: o.Log}
	s := &Server{mountPoint: path, handler: h, done: make(chan struct{})}
	s.finish = sync.OnceFunc(func() {
		h.stop()
		close(s.done)
	})
	server, err := gofuse.NewServer(h, path, options)
	if err != nil {
		return nil, fmt.Errorf("cannot mount on %s: %s; %s", mountPoint, strings.TrimSpace(err.Error()), advice(o))
	}
	closeDeviceOnExec()
	go func() {
		server.Serve()
		s.finish()
	}()
	// WaitMount opens a file in the root, whose mode may shut the mounter out.
	if err = server.WaitMount(); err == nil || errors.Is(err, unix.EACCES) {
		s.device, err = mountedDevice(path)
	}
	if err != nil {
		err = errors.Join(fmt.Errorf("the mount on %s does not answer: %w", mountPoint, err), unmount(path, unix.MNT_DETACH))
		s.finish()
		return nil, err
	}
	// Only root may raise this. Others keep the kernel's 128 KiB.
	if err := os.WriteFile("/sys/class/bdi/"+s.device+"/read_ahead_kb", []byte(strconv.Itoa(readAheadKB)), 0); err != nil {
		o.Log.Debug("the kernel's read-ahead stays as it is", "error", err)
	}
	return s, nil
}

func (o Options) forLibrary() (*gofuse.MountOptions, error) {
	m := &gofuse.MountOptions{
		Name: fsName, FsName: o.Source, AllowOther: o.AllowOther,
		Options: []string{"default_permissions"},

		MaxWrite: requestSize, MaxBackground: 32, DisableSplice: true,

		EnableAcl: true, EnableSymlinkCaching: true, ExplicitDataCacheControl: true,
		ExtraCapabilities: gofuse.CAP_HANDLE_KILLPRIV_V2 | gofuse.CAP_DONT_MASK | gofuse.CAP_EXPORT_SUPPORT |
			gofuse.CAP_ASYNC_DIO,
		DisabledCapabilities: gofuse.CAP_PASSTHROUGH,

		Logger: slog.NewLogLogger(o.Log.Handler(), slog.LevelDebug),
		// To go on would commit half an operation. The last commit is sound.
		PanicHandler: func(cause any) gofuse.Status {
			o.Log.Error("stopping on an internal error; unmount and mount again", "cause", cause, "stack", string(debug.Stack()))
			os.Exit(1)
			return gofuse.EIO
		},
	}
	for _, flag := range o.Flags {
		switch flag {
		case "ro":
			o.ReadOnly = true
		case "suid", "nosuid", "dev", "nodev", "exec", "noexec", "sync", "async", "dirsync":
			m.Options = append(m.Options, flag)
		case "rw", "defaults", "atime", "noatime", "relatime", "norelatime", "strictatime", "nostrictatime",
			"diratime", "nodiratime", "lazytime", "nolazytime":
		default:
			return nil, fmt.Errorf("the mount option %q is not supported; leave it out", flag)
		}
	}
	m.DirectMountFlags = unix.MS_NOSUID | unix.MS_NODEV | unix.MS_NOATIME
	if o.ReadOnly {
		m.Options, m.DirectMountFlags = append(m.Options, "ro"), m.DirectMountFlags|unix.MS_RDONLY
	}
	if m.DirectMountStrict = os.Geteuid() == 0; !m.DirectMountStrict {
		m.Options = append(m.Options, "noatime") // fusermount3 takes it as an option, mount(2) only as a flag
	}
	return m, nil
}

// advice names the likeliest way out of a failure to mount.
func advice(o Options) string {
	device, err := os.OpenFile("/dev/fuse", os.O_RDWR, 0)
	if err != nil {
		return `/dev/fuse cannot be opened: run "modprobe fuse", or pass the device to the container`
	}
	_ = device.Close() // it was never used
	if os.Geteuid() == 0 {
		return "mounting needs a directory, and the capability CAP_SYS_ADMIN"
	}
	if _, err := exec.LookPath("fusermount3"); err != nil {
		return "install the package fuse3, or run as root"
	}
	if o.AllowOther {
		return `--allow-other needs the line "user_allow_other" in /etc/fuse.conf`
	}
	return "the mount point must be a directory that you may write to"
}

// closeDeviceOnExec keeps children from inheriting /dev/fuse, which go-fuse opens
// without that flag. While one of them lived, a killed server's mount would hang.
func closeDeviceOnExec() {
	open, _ := os.ReadDir("/proc/self/fd") // without /proc, Mount fails on the mount table
	for _, e := range open {
		target, _ := os.Readlink("/proc/self/fd/" + e.Name())
		if fd, err := strconv.Atoi(e.Name()); err == nil && target == "/dev/fuse" {
			unix.CloseOnExec(fd)
		}
	}
}

// mountedDevice tells which filesystem is uppermost at a mount point, without
// asking it. It is "" if there is none.
func mountedDevice(path string) (string, error) {
	mounts, err := mountinfo.GetMounts(func(m *mountinfo.Info) (skip, stop bool) { return m.Mountpoint != path, false })
	if err != nil || len(mounts) == 0 {
		return "", err
	}
	top := mounts[len(mounts)-1]
	return fmt.Sprintf("%d:%d", top.Major, top.Minor), nil
}

// Unmount is a plain umount, which fails while the mount is busy.
func (s *Server) Unmount() error { return s.unmount(0) }

// Detach takes the mount out of the tree and stops serving it. Files that are
// still open give ENOTCONN. Serving stops even if there is an error.
func (s *Server) Detach() error {
	defer s.finish()
	return s.unmount(unix.MNT_DETACH)
}

// Done is closed once the mount has ended and no request is running.
func (s *Server) Done() <-chan struct{} { return s.done }

func (s *Server) unmount(flags int) error {
	select {
	case <-s.done:
		return nil
	default:
	}
	switch device, err := mountedDevice(s.mountPoint); {
	case err != nil:
		return err
	case device == "":
		return nil
	case device != s.device:
		return fmt.Errorf("cannot unmount %s: another filesystem is mounted there; unmount that first", s.mountPoint)
	}
	return unmount(s.mountPoint, flags)
}

func unmount(path string, flags int) error {
	err := unix.Unmount(path, flags|unix.UMOUNT_NOFOLLOW)
	if errors.Is(err, unix.EPERM) {
		how := "-u"
		if flags&unix.MNT_DETACH != 0 {
			how = "-uz"
		}
		var said []byte
		if said, err = exec.Command("fusermount3", how, "--", path).CombinedOutput(); err != nil && len(said) > 0 {
			err = errors.New(strings.TrimSpace(string(said)))
		}
	}
	if errors.Is(err, unix.EBUSY) {
		return fmt.Errorf("cannot unmount %s: %w; close its files and leave its directories first", path, err)
	}
	if err != nil {
		return fmt.Errorf("cannot unmount %s: %w", path, err)
	}
	return nil
}
