package disk

import "unsafe"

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

func address(b *byte) uintptr { return uintptr(unsafe.Pointer(b)) }
