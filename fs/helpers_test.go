package fs_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"testing"

	"ecfs/fs"
	"ecfs/fs/fstest"
	"ecfs/internal/base/format"
)

const page = format.ElementSize

var (
	root    = fs.Caller{}
	regular = fs.Spec{Mode: format.TypeRegular | 0o644}
	folder  = fs.Spec{Mode: format.TypeDir | 0o755}

	reserve = fs.Allocation{Reserve: true}
	punch   = fs.Allocation{Zero: true, KeepSize: true}
)

// rig is a pool that is audited when its test ends.
type rig struct {
	*fstest.Pool
	t testing.TB
}

func newRig(t testing.TB, o fstest.Options) *rig {
	r := &rig{fstest.New(o), t}
	t.Cleanup(func() {
		if !t.Failed() {
			r.ok(r.Audit())
		}
	})
	return r
}

func (r *rig) ok(err error) {
	r.t.Helper()
	r.fails(err, nil)
}

func (r *rig) fails(err, want error) {
	r.t.Helper()
	if !errors.Is(err, want) {
		r.t.Fatalf("got error %v, want %v", err, want)
	}
}

func equal[T comparable](r *rig, what string, got, want T) {
	r.t.Helper()
	if got != want {
		r.t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func second[T any](_ T, err error) error { return err }

// make creates an inode, and keeps no reference.
func (r *rig) make(dir fs.Ino, name string, s fs.Spec) fs.Ino {
	r.t.Helper()
	a, err := r.FS.Create(dir, name, s, root)
	r.ok(err)
	r.FS.Forget(a.Ino, 1)
	return a.Ino
}

// file makes a file in the root.
func (r *rig) file(name string, data []byte) fs.Ino {
	r.t.Helper()
	ino := r.make(fs.Root, name, regular)
	r.write(ino, data, 0)
	return ino
}

// shreds makes a file of every other page.
func (r *rig) shreds(name string, pieces int64) fs.Ino {
	ino, data := r.file(name, nil), noise(1, page)
	for i := range pieces {
		r.write(ino, data, 2*i*page)
	}
	r.ok(r.Commit())
	return ino
}

func (r *rig) write(ino fs.Ino, data []byte, offset int64) {
	r.t.Helper()
	r.ok(second(r.FS.Write(ino, data, offset, nil)))
}

func (r *rig) stat(ino fs.Ino) fs.Attr {
	r.t.Helper()
	a, err := r.FS.GetAttr(ino)
	r.ok(err)
	return a
}

func (r *rig) holds(ino fs.Ino, want []byte) {
	r.t.Helper()
	got := bytes.Repeat([]byte{0xee}, len(want)+page)
	count, err := r.FS.Read(ino, got, 0)
	r.ok(err)
	if !bytes.Equal(got[:count], want) {
		r.t.Fatalf("inode %d has %d bytes, which are not the %d that were written", ino, count, len(want))
	}
}

func (r *rig) free() format.Elements { return r.FS.Usage().Free }

// spans gives all stored extents, by file.
func (r *rig) spans() (spans []format.Span) {
	r.t.Helper()
	r.ok(r.Commit())
	_, _, err := r.FS.Check(func(s format.Span) error {
		spans = append(spans, s)
		return nil
	}, func(problem string) { r.t.Error(problem) })
	r.ok(err)
	return spans
}

func noise(seed byte, size int) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(b)
	return b
}
