package fs_test

import (
	"bytes"
	"testing"
	"testing/synctest"

	"ecfs/fs"
	"ecfs/fs/fstest"
	"ecfs/internal/base/format"
)

// primer keeps what it is given, and runs meanwhile just before.
type primer struct {
	contents  []byte
	meanwhile func()
}

func (p *primer) DropNode(fs.Ino) { p.contents = nil }

func (p *primer) Prime(_ fs.Ino, contents []byte) {
	if p.meanwhile != nil {
		p.meanwhile()
	}
	p.contents = bytes.Clone(contents)
}

func (r *rig) lookUp(name string) fs.Ino {
	a, err := r.FS.Lookup(fs.Root, name)
	r.ok(err)
	return a.Ino
}

func (r *rig) primed(ino fs.Ino, meanwhile func()) string {
	p := primer{meanwhile: meanwhile}
	r.FS.Front().Opening(ino, &p, false)
	return string(p.contents)
}

func TestOnlyTheFirstOpenOfASmallFilePrimes(t *testing.T) {
	r := newRig(t, fstest.Options{})
	r.file("small", []byte("contents"))
	r.file("large", noise(1, 129<<10))
	equal(r, "a large file", r.primed(r.lookUp("large"), nil), "")
	ino := r.lookUp("small")
	equal(r, "the first open", r.primed(ino, nil), "contents")
	equal(r, "the second", r.primed(r.lookUp("small"), nil), "")
	r.FS.Forget(ino, 1)
	equal(r, "while it has references", r.primed(ino, nil), "")
	r.FS.Forget(ino, 9)
	equal(r, "once it was forgotten", r.primed(r.lookUp("small"), nil), "contents")
	r.FS.Forget(ino, 1)
	r.FS.Front().Opening(r.lookUp("small"), nil, true)
	equal(r, "after an open for writing", r.primed(ino, nil), "")
}

func TestOtherOpensWaitWhileAFileIsPrimed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, fstest.Options{})
		r.file("a", []byte("contents"))
		ino, opened := r.lookUp("a"), make(chan struct{}, 1)
		r.primed(ino, func() {
			go func() {
				r.FS.Front().Opening(ino, nil, true)
				opened <- struct{}{}
			}()
			synctest.Wait()
			equal(r, "opens that came between", len(opened), 0)
		})
		<-opened
	})
}

func TestWhatWasPrimedDuringARollbackIsDropped(t *testing.T) {
	r := newRig(t, fstest.Options{})
	ino := r.file("a", []byte("before"))
	r.snapshot("s")
	r.write(ino, []byte("after!"), 0)
	r.ok(r.Commit())
	equal(r, "the cache", r.primed(r.lookUp("a"), func() { r.ok(r.FS.Return(r.named("s"), false)) }), "")
}

func TestAFileInASnapshotIsPrimedOnce(t *testing.T) {
	r := newRig(t, fstest.Options{})
	ino := r.file("a", []byte("before"))
	r.snapshot("s")
	r.write(ino, []byte("after!"), 0)
	held := fs.Attr{Ino: fs.Root}
	for _, name := range []string{format.SnapshotFolder, "s", "a"} {
		var err error
		held, err = r.FS.Front().Lookup(held.Ino, name)
		r.ok(err)
	}
	equal(r, "the first open", r.primed(held.Ino, nil), "before")
	equal(r, "the second", r.primed(held.Ino, nil), "")
}

func TestOnlyAnOpenForReadingAndWritingCanMap(t *testing.T) {
	r := newRig(t, fstest.Options{})
	r.file("a", []byte("contents"))
	ino := r.lookUp("a")
	r.FS.Front().Opening(ino, nil, false)
	equal(r, "after another open", r.FS.MayBeMapped(ino), false)
	r.FS.Front().Opening(r.lookUp("a"), nil, true)
	r.FS.Front().Opening(ino, nil, false)
	r.FS.Forget(ino, 1)
	equal(r, "while it has references", r.FS.MayBeMapped(ino), true)
	r.FS.Forget(ino, 9)
	equal(r, "once it was forgotten", r.FS.MayBeMapped(r.lookUp("a")), false)
}
