package simdisk

import (
	"bytes"
	"errors"
	"testing"

	"ecfs/internal/base/disk"
)

// A rig is a machine with one open member, at /d.
type rig struct {
	testing.TB
	disk.Disk
	m *Machine
	v *Volume
}

func newRig(t testing.TB, seed uint64, c Config) *rig {
	r := &rig{TB: t, m: New(seed)}
	r.v = r.m.Add("/d", c)
	r.open()
	return r
}

func (r *rig) look(path string) disk.Probe {
	r.Helper()
	place, err := r.m.Host().Look(path)
	r.is(err, nil)
	return place
}

func (r *rig) open() {
	var err error
	r.Disk, err = r.m.Host().Open("/d", r.look("/d").Identity, false)
	r.is(err, nil)
}

func (r *rig) is(err, want error) {
	if !errors.Is(err, want) {
		r.Helper()
		r.Fatalf("got error %v, want %v", err, want)
	}
}

func (r *rig) ok(errs ...error) {
	if err := errors.Join(errs...); err != nil {
		r.Helper()
		r.Fatal(err)
	}
}

// blocks gives one block full of each letter, or of zeros for a dot.
func blocks(letters string) (data []byte) {
	for _, letter := range bytes.ReplaceAll([]byte(letters), []byte("."), []byte{0}) {
		data = append(data, bytes.Repeat([]byte{letter}, blockSize)...)
	}
	return data
}

// spell is the reverse of blocks, with ~ for a torn block, ? for garbage and < for a part of a block.
func spell(data []byte) (letters string) {
	for ; len(data) >= blockSize; data = data[blockSize:] {
		letter := data[0]
		for at := 0; at < blockSize; at += sectorSize {
			if bytes.Count(data[at:at+sectorSize], data[at:at+1]) != sectorSize {
				letter = '?'
				break
			} else if data[at] != data[0] {
				letter = '~'
			}
		}
		letters += string(max(letter, '.'))
	}
	if len(data) > 0 {
		letters += "<"
	}
	return letters
}

func (r *rig) write(name string, at int64, letters string) error {
	return r.Write(name, at*blockSize, [][]byte{blocks(letters)}, disk.Cached)
}

func (r *rig) holds(name, want string) {
	if got := spell(r.v.ReadFile(name)); got != want {
		r.Helper()
		r.Fatalf("%s holds %q, want %q", name, got, want)
	}
}

// next gives the next operation a fate.
func (r *rig) next(fate Fate) {
	r.m.OnOp(func(Op) Fate {
		r.m.OnOp(nil)
		return fate
	})
}
