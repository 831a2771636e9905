// Package wire is what the machines of a cluster say to each other, and the
// limits that a host sets to it. ecfs.proto has the messages.
package wire

//go:generate protoc --go_out=. --go_opt=paths=source_relative --go-grpc_out=. --go-grpc_opt=paths=source_relative ecfs.proto

import (
	"ecfs/internal/base/format"
	"ecfs/internal/base/mem"
)

// Protocol is the version of the messages. Machines that differ in it do not talk.
const Protocol = 2

// A host refuses a call that is past these limits. Callers cut theirs to fit.
const (
	// MaxCall bounds a Call without its data, in bytes.
	MaxCall = 128 << 10
	// MaxData bounds the bytes that one call reads or writes, but for pages of sums.
	MaxData = mem.SlabSize
	// MaxElements is MaxData in elements.
	MaxElements = MaxData / format.ElementSize
	// MaxSearch bounds the bytes that one call searches.
	MaxSearch = 16 << 20
	// MaxPrefetch bounds the bytes that one call has the host read ahead.
	MaxPrefetch = 64 << 20
	// MaxItems bounds each list in a Call: its names, runs, parts and units.
	MaxItems = 256
	// MaxHeight bounds the elements of a region in one column.
	MaxHeight = 16384
	// MaxWork bounds the bytes that a helper reads, is given and sends for one call.
	// The largest unit of any code fits.
	MaxWork = 40 << 20
)

// SmallData is the most bytes that a host does not take a whole slab for.
const SmallData = 64 << 10

// Cost is the memory that a call with so much data takes on its host.
func Cost(bytes int64) int64 {
	if bytes <= SmallData {
		return SmallData
	}
	return (bytes + mem.SlabSize - 1) / mem.SlabSize * mem.SlabSize
}

// Cut parts buffers after so many bytes. It leaves the given list as it is.
func Cut(buffers [][]byte, bytes int64) (head, rest [][]byte) {
	for i, b := range buffers {
		if int64(len(b)) > bytes {
			return append(buffers[:i:i], b[:bytes]), append([][]byte{b[bytes:]}, buffers[i+1:]...)
		}
		bytes -= int64(len(b))
		if bytes == 0 {
			return buffers[:i+1], buffers[i+1:]
		}
	}
	return buffers, nil
}
