// Package arith computes in GF(2^8), the field of bytes with the polynomial
// 0x11D and the generator 2. Addition is XOR. The package offers single
// elements, matrices, and linear combinations of whole slices, and is safe for
// concurrent use.
//
// [Combine] and [Accumulate] give the same bytes on every machine. They run on
// the fastest of these kernels that the processor supports:
//
//	avx512-gfni  amd64 with AVX-512 and GFNI
//	avx2-gfni    amd64 with AVX2 and GFNI
//	avx2         amd64 with AVX2
//	neon         arm64
//	go           any machine, and the only one under the build tag purego
//
// The environment variable ECFS_KERNEL asks for one by name, and [Kernel] tells
// which is in use. No kernel is trusted until it has agreed with plain Go at
// start-up. One that disagrees, or a name that this machine cannot run, brings a
// warning on standard error, and the fastest sound kernel is used instead.
package arith

//go:generate go run -C _gen . -out ../kernel_amd64.s -stubs ../stubs_amd64.go -pkg arith
