package disk

import (
	"errors"
	"math/rand/v2"
	"os"
	"sync"
	"testing"

	"golang.org/x/sys/unix"
)

// Each benchmark has a twin with bare system calls, so that the ratio is this package's cost.

const benchBlocks = 1024

func benchFile(b *testing.B) (d Disk, fd int) {
	dir := b.TempDir()
	d = openDisk(b, dir, 0)
	expect(b, errors.Join(d.Write("f", 0, [][]byte{Aligned(benchBlocks * alignment)}, Direct), d.Sync("f")), nil)
	f, err := os.OpenFile(dir+"/f", os.O_RDWR, 0)
	expect(b, err, nil)
	b.Cleanup(func() { f.Close() })
	return d, int(f.Fd())
}

func BenchmarkCachedRead4K(b *testing.B) {
	d, fd := benchFile(b)
	buffers := [][]byte{Aligned(alignment)}
	for name, read := range map[string]func(int64) error{
		"disk": func(at int64) error { return d.Read("f", at, buffers, Cached) },
		"bare": func(at int64) error { _, err := unix.Pread(fd, buffers[0], at); return err },
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				if err := read(rand.Int64N(benchBlocks) * alignment); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func BenchmarkWriteAndSyncOnSix(b *testing.B) {
	var disks [6]Disk
	var fds [6]int
	for i := range disks {
		disks[i], fds[i] = benchFile(b)
	}
	buffers := [][]byte{Aligned(alignment)}
	for name, commit := range map[string]func(int, int64) error{
		"disk": func(i int, at int64) error {
			return errors.Join(disks[i].Write("f", at, buffers, Cached), disks[i].Sync("f"))
		},
		"bare": func(i int, at int64) error {
			_, err := unix.Pwrite(fds[i], buffers[0], at)
			return errors.Join(err, unix.Fdatasync(fds[i]))
		},
	} {
		b.Run(name, func(b *testing.B) {
			for round := int64(0); b.Loop(); round++ {
				var all sync.WaitGroup
				for i := range disks {
					all.Go(func() {
						if err := commit(i, round%benchBlocks*alignment); err != nil {
							b.Error(err)
						}
					})
				}
				all.Wait()
			}
		})
	}
}
