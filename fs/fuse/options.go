package fuse

import (
	"fmt"
	"log/slog"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	gofuse "github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

const (
	fsName      = "ecfs"
	requestSize = 1 << 20
	// backgroundRequests bounds the reads in flight, and so their buffers. A
	// stream has up to two. Beyond it, the kernel lets readers in in no fair order.
	backgroundRequests = 64
)

var (
	// kernelFlags are passed on to the mount.
	kernelFlags = strings.Fields("suid nosuid dev nodev exec noexec sync async dirsync")
	// timeFlags are accepted and do nothing, since reading changes no time.
	timeFlags = strings.Fields("atime noatime diratime nodiratime relatime norelatime strictatime nostrictatime lazytime nolazytime")
)

// KnownFlags lists the generic mount options that Mount accepts.
func KnownFlags() []string { return slices.Concat(kernelFlags, timeFlags) }

// Options says how to mount.
type Options struct {
	Source               string // as the mount table shows it
	AllowOther, ReadOnly bool
	// Flags are among KnownFlags. The defaults are nosuid and nodev.
	Flags   []string
	Observe func(op string, d time.Duration) // called after each request; may be nil
	Log     *slog.Logger
}

func (o Options) forLibrary() (*gofuse.MountOptions, error) {
	m := &gofuse.MountOptions{
		Name: fsName, FsName: o.Source, AllowOther: o.AllowOther,
		Options: []string{"default_permissions"},

		MaxWrite: requestSize, MaxBackground: backgroundRequests, DisableSplice: true,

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
		switch {
		case slices.Contains(kernelFlags, flag):
			m.Options = append(m.Options, flag)
		case slices.Contains(timeFlags, flag):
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
