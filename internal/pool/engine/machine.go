package engine

import (
	"cmp"
	"crypto/rand"
	"encoding/binary"
	"io"
	"sync"
	"time"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/index"
	"ecfs/internal/base/members"
	"ecfs/internal/base/meta"
	"ecfs/stripe"
)

const (
	defaultDeadline = 30 * time.Second
	// smallestMember is what is left of a 64 MiB disk once it has a filesystem.
	smallestMember = 40 << 20
)

// machine is a Machine with its defaults filled in.
type machine struct {
	Machine
	deadline  time.Duration
	closeHost func()
	randMu    sync.Mutex
}

func newMachine(m Machine, deadline time.Duration) *machine {
	filled := &machine{Machine: m, deadline: cmp.Or(deadline, defaultDeadline), closeHost: func() {}}
	if m.Host == nil {
		host := disk.NewHost(filled.deadline)
		filled.Host, filled.closeHost = host, func() { host.Close() }
	}
	if m.Clock == nil {
		filled.Clock = disk.SystemClock()
	}
	if m.Rand == nil {
		filled.Rand = rand.Reader
	}
	return filled
}

// Random is a new id, which is never 0.
func (m *machine) Random() uint64 {
	m.randMu.Lock()
	defer m.randMu.Unlock()
	var b [8]byte
	_, _ = io.ReadFull(m.Rand, b[:]) // the system's source never fails
	return max(1, binary.LittleEndian.Uint64(b[:]))
}

func (m *machine) scale() stripe.Scale {
	if m.Miniature {
		return stripe.Scale{Symbol: 2, Region: 16, Column: 256 << 10}
	}
	return stripe.FullScale
}

func (m *machine) config(readOnly bool, changed func()) members.Config {
	c := members.Config{Host: m.Host, Clock: m.Clock, ReadOnly: readOnly, Serial: m.Manual, Deadline: m.deadline, Changed: changed}
	if !m.Miniature {
		c.MinSize = smallestMember
	}
	return c
}

func (m *machine) metadata(x index.Index) meta.Config {
	if m.Miniature {
		return meta.Config{Index: x, CacheBytes: 8 << 10, BlockBytes: 256}
	}
	return meta.Config{Index: x}
}
