package disk

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// alignment is what O_DIRECT may ask of addresses, lengths and offsets.
const alignment = 4096

// Aligned returns size zeroed bytes that start on a 4 KiB boundary, as Direct needs.
//
//go:noinline
func Aligned(size int) []byte {
	// Inlining could put the bytes on the caller's stack, which moves. On the
	// heap, most whole numbers of pages are aligned without any padding.
	if size%alignment == 0 {
		if b := make([]byte, size); address(unsafe.SliceData(b))%alignment == 0 {
			return b
		}
	}
	b := make([]byte, size+alignment)
	skip := int(-address(&b[0]) % alignment)
	return b[skip : skip+size : skip+size]
}

// Slab is Aligned for a large buffer that is used again and again. It asks for
// huge pages: a device takes only so many pieces of memory in one request, so
// with small ones the kernel cuts a run of 1 MiB in two or three.
func Slab(size int) []byte {
	const hugePage = 2 << 20
	b := Aligned(size)
	start := address(&b[0]) &^ (hugePage - 1)
	length := (address(&b[size-1]) | (hugePage - 1)) + 1 - start
	_, _, _ = unix.Syscall(unix.SYS_MADVISE, start, length, unix.MADV_HUGEPAGE) // only a hint
	return b
}

func address(b *byte) uintptr { return uintptr(unsafe.Pointer(b)) }
