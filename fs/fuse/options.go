package fuse

import (
	"fmt"
	"log/slog"
	"os"
	"runtime/debug"
	"slices"
	"time"

	gofuse "github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"ecfs/internal/base/mem"
	"ecfs/internal/base/mounts"
)

const (
	fsName      = "ecfs"
	requestSize = mem.SlabSize
	// backgroundRequests bounds the reads in flight, and so their buffers. A
	// stream has up to two. Beyond it, the kernel lets readers in in no fair order.
	backgroundRequests = 64
)

// Options says how to mount.
type Options struct {
	Source     string // as the mount table shows it
	AllowOther bool
	Flags      mounts.Flags
	Labels     []string                         // options for the security module, such as context="..."
	Observe    func(op string, d time.Duration) // called after each request; may be nil
	Log        *slog.Logger
	// Fail is called when a request panics, and must close Failed and prevent any
	// further commit. From then on the mount stays, and answers EIO.
	Fail   func(error)
	Failed <-chan struct{}
}

func (o Options) forLibrary() *gofuse.MountOptions {
	m := &gofuse.MountOptions{
		Name: fsName, FsName: o.Source, AllowOther: o.AllowOther,
		Options:           append([]string{"default_permissions"}, o.Labels...),
		DirectMountStrict: os.Geteuid() == 0,
		DirectMountFlags:  o.Flags.ForKernel(),

		MaxWrite: requestSize, MaxBackground: backgroundRequests, DisableSplice: true,

		EnableAcl: true, IDMappedMount: true, EnableSymlinkCaching: !o.Flags.Has(mounts.AccessTimes), ExplicitDataCacheControl: true,
		ExtraCapabilities: gofuse.CAP_HANDLE_KILLPRIV_V2 | gofuse.CAP_DONT_MASK | gofuse.CAP_EXPORT_SUPPORT |
			gofuse.CAP_ASYNC_DIO,
		DisabledCapabilities: gofuse.CAP_PASSTHROUGH,

		Logger: slog.NewLogLogger(o.Log.Handler(), slog.LevelDebug),
		// To go on would commit half an operation. The last commit is sound.
		PanicHandler: func(cause any) gofuse.Status {
			o.Fail(fmt.Errorf("internal error in a request, which is a bug in ecfs: %v", cause))
			o.Log.Error("internal error", "stack", string(debug.Stack()))
			return gofuse.EIO
		},
	}
	if !m.DirectMountStrict { // fusermount3 takes as options what mount(2) takes as flags
		// Older ones know only noatime. The kernel keeps no access time here itself, so that costs nothing.
		m.Options = slices.Concat(m.Options, (o.Flags &^ (mounts.AccessTimes | unix.MS_NODIRATIME)).Words())
		if !o.Flags.Has(mounts.AccessTimes) {
			m.Options = append(m.Options, "noatime")
		}
	}
	return m
}
