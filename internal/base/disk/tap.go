package disk

import (
	"sync/atomic"
	"time"
)

// Work is what a call does, as far as that decides how long it takes.
type Work uint8

// The kinds of work. Reads and writes are in the order of Access.
const (
	OtherWork Work = iota
	CachedRead
	DirectRead
	CachedWrite
	DirectWrite
	DurableWrite
	Flush
	KindsOfWork
)

// Reading is the work of a Read.
func Reading(how Access) Work {
	if how == Once { // as small as those through the cache
		return CachedRead
	}
	return CachedRead + Work(min(how, Direct))
}

// Writing is the work of a Write.
func Writing(how Access) Work { return CachedWrite + Work(min(how, Durable)) }

// Reads is whether it is that of a Read.
func (w Work) Reads() bool { return w == CachedRead || w == DirectRead }

// Call is one on a Disk that has ended.
type Call struct {
	Work         Work
	Bytes        int64
	Began, Ended time.Time
	Failed       bool
}

// Tap gives the Disk that embeds it its Watch.
type Tap struct{ watcher atomic.Pointer[func(Call)] }

// Watch implements Disk.
func (t *Tap) Watch(watcher func(Call)) { t.watcher.Store(&watcher) }

// Tell is for the Disk to call.
func (t *Tap) Tell(c Call) {
	if watcher := t.watcher.Load(); watcher != nil {
		(*watcher)(c)
	}
}

// Length is the bytes in some buffers.
func Length(buffers [][]byte) (length int64) {
	for _, b := range buffers {
		length += int64(len(b))
	}
	return length
}
