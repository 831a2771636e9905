package arith

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// fencedPage returns a page whose neighbours fault when touched.
func fencedPage(t *testing.T) []byte {
	size := os.Getpagesize()
	pages, err := unix.Mmap(-1, 0, 3*size, unix.PROT_NONE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = unix.Munmap(pages) })
	page := pages[size : 2*size]
	if err := unix.Mprotect(page, unix.PROT_READ|unix.PROT_WRITE); err != nil {
		t.Fatal(err)
	}
	return page
}

// Guard bytes show stray writes only. Here a stray read crashes the test.
func TestNothingIsReadPastTheEnd(t *testing.T) {
	var pages [passOutputs + 2][]byte
	for i := range pages {
		pages[i] = fencedPage(t)
	}
	last := func(page, n int) []byte { return pages[page][len(pages[page])-n:] }
	eachKernel(t, func(t *testing.T) {
		random := newRandom()
		for size := range 330 {
			for outputs := 1; outputs <= passOutputs; outputs++ {
				for f, inputs := range inputCounts(random) {
					var out, in [][]byte
					for i := range outputs {
						out = append(out, last(i, size))
					}
					for range inputs {
						in = append(in, last(passOutputs, size))
					}
					coef := last(passOutputs+1, outputs*inputs)
					copy(coef, coefficients(random, form(f), outputs, inputs))
					if err := call(out, in, coef, random.IntN(2) == 0); err != nil {
						t.Fatal(err)
					}
				}
			}
		}
	})
}
