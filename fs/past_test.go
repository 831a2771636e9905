package fs_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"sync"
	"syscall"
	"testing"

	"ecfs/fs"
	"ecfs/fs/fstest"
	"ecfs/fs/past"
	"ecfs/internal/base/format"
)

func same(r *rig, what string, got []string, want ...string) {
	r.t.Helper()
	if !slices.Equal(got, want) {
		r.t.Fatalf("%s: got %q, want %q", what, got, want)
	}
}

// fill uses up all room, with a file that no snapshot has yet.
func (r *rig) fill() {
	r.t.Helper()
	r.ok(r.Commit())
	r.fails(second(r.FS.Write(r.make(fs.Root, "hog", regular), make([]byte, (r.free()+1).Bytes()), 0, nil)), syscall.ENOSPC)
	r.ok(r.Commit())
}

func TestExtentsAreNotJoinedAcrossASnapshot(t *testing.T) {
	r := newRig(t, fstest.Options{})
	ino := r.file("f", noise(1, page))
	r.snapshot("s")
	r.write(ino, noise(2, page), page)
	equal(r, "extents that follow one another", len(r.spans()), 2)
	r.write(ino, noise(3, page), page)
	r.ok(r.Commit())
	equal(r, "elements updated in place", r.Counts().Overwritten, 1)
	r.ok(r.FS.Unlink(fs.Root, "f"))
	r.tidy()
	equal(r, "elements that are left", r.Stored(), 1)
}

func TestOverwritingWhatIsHeldTakesRoomOnce(t *testing.T) {
	r := newRig(t, fstest.Options{Capacity: 8})
	old := noise(1, 4*page)
	ino := r.file("f", old)
	view := r.snapshot("s")
	r.write(ino, noise(2, page), 0)
	r.fill()
	r.write(ino, noise(3, page), 0)
	r.fails(second(r.FS.Write(ino, noise(4, page), page, nil)), syscall.ENOSPC)
	r.ok(r.Commit())
	r.shows(view, ino, old)
	r.drop("s")
	r.write(ino, noise(4, 3*page), page)
	r.write(ino, noise(5, page), 4*page) // it waits for the sweep
}

// The store panics where room is used that was not reserved.
func TestOverwritesReserveRoomFromTheMomentOfASnapshot(t *testing.T) {
	old := noise(1, page)
	for name, write := range map[string]func(r *rig, ino fs.Ino){
		"planned before it": func(r *rig, ino fs.Ino) {
			r.ok(r.Commit())
			r.DuringRead = func() {
				r.DuringRead = nil
				r.snapshot("s")
			}
			r.write(ino, []byte("part"), 100)
		},
		"over pages of its commit": func(r *rig, ino fs.Ino) {
			r.ok(r.FS.Snapshot(func(e *past.Edit, s format.Snapshot) error {
				r.write(ino, noise(2, page), 0)
				return taker("s")(e, s)
			}))
		},
		"after one that waits for the next commit": func(r *rig, ino fs.Ino) {
			r.ok(r.Commit())
			equal(r, "the pool is idle", r.FS.SnapshotLater(taker("s")), true)
			equal(r, "it asks for a commit", r.FS.Dirty(), false)
			r.write(ino, noise(2, page), 0)
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, fstest.Options{})
			ino := r.file("f", old)
			write(r, ino)
			r.ok(r.Commit())
			r.shows(r.view("s"), ino, old)
			equal(r, "elements", r.Stored(), 2)
		})
	}
}

func TestTruncatingInsideHeldElementsWorksOnAFullPool(t *testing.T) {
	r := newRig(t, fstest.Options{Capacity: 40})
	old := noise(1, 3*page)
	growths := []func(fs.Ino) error{
		func(ino fs.Ino) error { return r.FS.Truncate(ino, 2*page+1, nil) },
		func(ino fs.Ino) error { return second(r.FS.Write(ino, []byte{0}, 2*page, nil)) },
		func(ino fs.Ino) error { return second(r.FS.Write(ino, make([]byte, page-1999), page+2000, nil)) },
		func(ino fs.Ino) error { return r.FS.Allocate(ino, 2*page, 1, reserve, nil) },
	}
	var files []fs.Ino
	for i := range growths {
		files = append(files, r.file(fmt.Sprint(i), old))
	}
	view := r.snapshot("whole")
	r.fill()
	for _, ino := range files {
		r.ok(r.FS.Truncate(ino, page+200, nil))
		r.ok(r.FS.Truncate(ino, page+100, nil))
		r.holds(ino, old[:page+100])
	}
	r.ok(r.FS.Unlink(fs.Root, "hog"))
	r.snapshot("cut")
	replica := newRig(t, fstest.Options{})
	r.ok(errors.Join(replica.receive(r.send("", "whole", format.StreamPosition{})), replica.receive(r.send("whole", "cut", format.StreamPosition{}))))
	r.ok(replica.FS.Amend(func(e *past.Edit) error { e.Replica = false; return nil }))
	r.Pool = r.Crash(false)
	for _, r = range []*rig{r, replica} {
		for i, grow := range growths {
			r.ok(grow(files[i]))
			r.holds(files[i], slices.Concat(old[:page+100], make([]byte, page-99)))
		}
	}
	r.shows(view, files[0], old)
}

func TestOldValuesCountInTheSizeOfACommit(t *testing.T) {
	const limit, value = 64 << 10, 16 << 10
	for name, remove := range map[string]func(r *rig, ino fs.Ino, i int) error{
		"attributes": func(r *rig, ino fs.Ino, _ int) error { return r.FS.RemoveXattr(ino, "user.x") },
		"files":      func(r *rig, _ fs.Ino, i int) error { return r.FS.Unlink(fs.Root, fmt.Sprint(i)) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, fstest.Options{MostMetadata: limit})
			var files []fs.Ino
			for i := range 60 {
				files = append(files, r.file(fmt.Sprint(i), nil))
				r.ok(r.FS.SetXattr(files[i], "user.x", noise(1, value), 0, root))
			}
			r.snapshot("s")
			for i, ino := range files {
				r.ok(remove(r, ino, i))
			}
			r.tidy()
			largest := len(slices.MaxFunc(r.Journal(), func(a, b []byte) int { return len(a) - len(b) }))
			equal(r, fmt.Sprintf("the largest commit, of %d bytes, is near the limit", largest), largest < limit+2*value, true)
		})
	}
}

func TestOrphansAreNotHeldSentOrRevived(t *testing.T) {
	r := newRig(t, fstest.Options{})
	data := noise(1, 2*page)
	early, open, gone := r.file("early", data), r.file("open", data), r.file("gone", data)
	r.ok(r.FS.Unlink(fs.Root, "gone"))
	r.ok(second(r.FS.Ref(open)))
	r.ok(r.FS.Unlink(fs.Root, "open"))
	first := r.snapshot("first")
	r.ok(second(r.FS.Ref(early)))
	r.ok(r.FS.Unlink(fs.Root, "early"))
	later := r.snapshot("later")
	r.write(early, noise(2, page), 0)
	for _, ino := range []fs.Ino{early, open, gone} {
		r.fails(second(later.GetAttr(ino)), syscall.ESTALE)
	}
	equal(r, "bytes sent", r.send("", "later", format.StreamPosition{}).dataBytes(), 0)

	r.Pool = r.Crash(false)
	r.rollBack("later")
	r.fails(second(r.FS.GetAttr(open)), syscall.ESTALE)
	equal(r, "elements, which are those of the file that had a name", r.Stored(), 2)
	r.shows(first, early, data)
	r.drop("first")
	r.tidy()
	equal(r, "elements", r.Stored(), 0)
}

func TestAFileThatGetsItsNameLaterIsSentWhole(t *testing.T) {
	r, replica := newRig(t, fstest.Options{}), newRig(t, fstest.Options{})
	a, err := r.FS.CreateUnnamed(fs.Root, regular, root)
	r.ok(err)
	data := noise(1, 3*page)
	r.write(a.Ino, data, 0)
	r.ok(r.FS.SetXattr(a.Ino, "user.x", []byte("x"), 0, root))
	base := r.snapshot("base")
	r.ok(second(r.FS.Link(a.Ino, fs.Root, "f")))
	r.snapshot("named")
	r.fails(second(base.GetAttr(a.Ino)), syscall.ESTALE)
	same(r, "the diff", r.diff("base", "named"), "added f")
	r.ok(errors.Join(replica.receive(r.send("", "base", format.StreamPosition{})), replica.receive(r.send("base", "named", format.StreamPosition{}))))
	r.shows(replica.FS.Shown(), a.Ino, data)
	r.ok(second(replica.FS.Shown().GetXattr(a.Ino, "user.x")))

	r.write(a.Ino, noise(2, page), 0)
	r.rollBack("base")
	equal(r, "elements after a rollback", r.Stored(), 0)
}

func TestReservedRoomIsAHoleInASnapshot(t *testing.T) {
	r := newRig(t, fstest.Options{Capacity: 16})
	ino := r.file("f", nil)
	r.ok(r.FS.Allocate(ino, 0, 8*page, reserve, nil))
	view := r.snapshot("s")
	r.fill()
	r.write(ino, noise(1, 8*page), 0)
	r.ok(r.Commit())
	r.shows(view, ino, make([]byte, 8*page))
	r.fails(second(view.SeekData(ino, 0)), syscall.ENXIO)
	equal(r, "elements that it holds", r.FS.Past().List().Dead, 0)
	r.rollBack("s")
	equal(r, "free elements after a rollback", r.free(), 8)
}

func TestASnapshotsReaderOutlastsTheCommitThatSavesItsKey(t *testing.T) {
	for name, read := range map[string]func(*fs.FS, fs.Ino) (string, error){
		"a lookup": func(view *fs.FS, ino fs.Ino) (string, error) {
			value, err := view.GetXattr(ino, "user.x")
			return string(value), err
		},
		"a scan": func(view *fs.FS, ino fs.Ino) (string, error) {
			names, err := view.ListXattr(ino, root)
			return fmt.Sprint(names), err
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, fstest.Options{Tables: true})
			var files []fs.Ino
			for i := range 40 {
				files = append(files, r.file(fmt.Sprint(i), nil))
				r.ok(r.FS.SetXattr(files[i], "user.x", noise(0, 100), 0, root))
			}
			view := r.snapshot("s")
			want, err := read(view, files[0])
			r.ok(err)
			// The commit comes at each of the reader's fetches in turn.
			for i, ino := range files[1:] {
				r.ok(errors.Join(second(view.GetAttr(ino)), second(r.FS.SetAttr(ino, fs.Attributes{MtimeNow: true}, root)), r.Commit()))
				fetches := i % 8
				r.Tables.DuringFetch = func() {
					if fetches--; fetches < 0 {
						r.Tables.DuringFetch = nil
						r.ok(errors.Join(r.FS.RemoveXattr(ino, "user.x"), r.Commit()))
					}
				}
				got, err := read(view, ino)
				r.Tables.DuringFetch = nil
				r.ok(err)
				equal(r, "what it read", got, want)
			}
		})
	}
}

func TestASnapshotsReaderNeverGetsReusedSpace(t *testing.T) {
	r := newRig(t, fstest.Options{LateReads: true})
	ino := r.file("f", noise(1, page))
	view := r.snapshot("s")
	overtake := func() {
		r.DuringRead = nil
		r.drop("s")
		r.write(ino, noise(2, page), 0)
		r.tidy()
	}
	r.DuringRead = overtake
	r.fails(second(view.Read(ino, make([]byte, page), 0)), syscall.ESTALE)
	r.fails(second(view.GetAttr(ino)), syscall.ESTALE)

	r.snapshot("s")
	r.DuringRead = overtake
	r.fails(r.FS.Send(nil, r.named("s"), format.StreamPosition{}, func(record *format.StreamRecord) error {
		equal(r, "bytes sent", len(record.Data), 0)
		return nil
	}), syscall.ESTALE)
}

func TestConcurrentSnapshots(t *testing.T) {
	r := newRig(t, fstest.Options{LateReads: true, Tables: true, Scatter: true, MostPages: 16, MostMetadata: 4000})
	const pages, rounds = 4, 60
	files := []fs.Ino{r.file("a", make([]byte, pages*page)), r.file("b", make([]byte, pages*page))}
	var running sync.WaitGroup
	for _, ino := range files {
		running.Go(func() {
			for i := range 4 * rounds {
				if _, err := r.FS.Write(ino, bytes.Repeat([]byte{byte(i)}, pages*page), 0, nil); err != nil {
					t.Error(err)
				}
			}
		})
	}
	for i := range rounds {
		view := r.snapshot(fmt.Sprint(i))
		running.Go(func() {
			var first []byte
			for range 20 {
				got := make([]byte, pages*page)
				if _, err := view.Read(files[i%2], got, 0); errors.Is(err, syscall.ESTALE) {
					return
				} else if first == nil {
					first = got
				}
				if !bytes.Equal(got, first) || bytes.Count(got, got[:1]) != len(got) {
					t.Errorf("snapshot %d has changed, or has a part of a write", i)
				}
			}
		})
		if i >= 3 {
			r.drop(fmt.Sprint(i - 3))
			r.ok(second(r.FS.Tidy()))
		}
	}
	running.Wait()
}

func TestRollbackReusesNoInodeNumber(t *testing.T) {
	r := newRig(t, fstest.Options{})
	r.snapshot("s")
	undone := r.file("f", noise(1, page))
	r.rollBack("s")
	equal(r, "old values that are left", r.FS.Past().List().Weight, 0)
	r.Pool = r.Crash(false)
	equal(r, "the next inode is a new one", r.file("f", nil) > undone, true)
}

func TestARollbackThatOvertakesAnotherBeginsAnew(t *testing.T) {
	for steps, more := 0, true; more; steps++ {
		r := newRig(t, fstest.Options{})
		old := noise(1, page)
		ino := r.file("f", old)
		r.snapshot("first")
		r.write(ino, noise(2, page), 0)
		r.file("g", noise(3, page))
		r.snapshot("second")
		r.write(ino, noise(4, page), 0)
		r.FS.Shutdown()
		r.ok(r.FS.Return(r.named("second"), false))
		for range steps {
			r.ok(second(r.FS.Tidy()))
		}
		more = r.FS.Past().List().Returning
		r.rollBack("first")
		r.ok(r.Audit())
		r.holds(ino, old)
		equal(r, "elements", r.Stored(), 1)
	}
}

func TestDamageIsNamedInEachSnapshotAndChangesNone(t *testing.T) {
	r := newRig(t, fstest.Options{})
	r.FS.KeepScars()
	ino := r.file("f", noise(1, 4*page))
	span := r.spans()[0]
	lost := []format.Span{{Group: span.Group, Start: span.Start, Count: 1}, {Group: span.Group, Start: span.Start + 3, Count: 1}}
	r.snapshot("a")
	for _, span := range lost {
		r.SetLost(span, true)
	}
	r.ok(r.FS.MarkDamaged(lost))
	r.damaged(".snapshots/a/f", "f")
	same(r, "the diff", r.diff("a", ""))
	equal(r, "the tree has changed", r.FS.Altered(), false)

	r.write(ino, noise(2, page), 0)
	r.snapshot("half")
	r.write(ino, noise(2, page), 3*page)
	r.snapshot("whole")
	r.ok(r.FS.RecheckDamaged())
	r.ok(r.Commit())
	r.Pool = r.Crash(false)
	for _, span := range lost {
		r.SetLost(span, true)
	}
	r.damaged(".snapshots/a/f", ".snapshots/half/f")

	r.rollBack("half")
	r.ok(r.FS.RecheckDamaged())
	r.damaged(".snapshots/a/f", ".snapshots/half/f", "f")
	r.SetLost(lost[1], false)
	r.ok(r.FS.RecheckDamaged())
	r.damaged(".snapshots/a/f")
	r.drop("a")
	r.damaged()
}

func TestReadingASnapshotNamesItsDamage(t *testing.T) {
	r := newRig(t, fstest.Options{})
	r.FS.KeepScars()
	ino := r.file("f", noise(1, 8*page))
	span := r.spans()[0]
	old := r.snapshot("old")
	r.write(ino, noise(2, page), 5*page)
	r.snapshot("new")
	r.SetLost(format.Span{Group: span.Group, Start: span.Start + 5, Count: 1}, true)
	r.fails(second(old.Read(ino, make([]byte, 8*page), 0)), syscall.EIO)
	r.damaged(".snapshots/old/f")
}

func TestDiff(t *testing.T) {
	r := newRig(t, fstest.Options{})
	dir := r.make(fs.Root, "dir", folder)
	inner := r.make(dir, "inner", regular)
	files := map[string]fs.Ino{}
	for _, name := range []string{"both", "linked", "punched", "replaced", "touched", "back", "reserved", "50%\xff"} {
		files[name] = r.file(name, noise(1, 2*page))
	}
	r.snapshot("old")
	rename := func(from, to string) { r.ok(r.FS.Rename(fs.Root, from, fs.Root, to, fs.Replace)) }
	rename("dir", "moved")
	r.make(dir, "new", regular)
	r.ok(r.FS.SetXattr(inner, "user.x", nil, 0, root))
	rename("both", "other")
	r.write(files["both"], []byte("x"), 0)
	r.ok(second(r.FS.Link(files["linked"], dir, "link")))
	r.ok(r.FS.Allocate(files["punched"], 0, page, punch, nil))
	r.file("draft", nil)
	rename("draft", "replaced")
	r.ok(second(r.FS.SetAttr(files["touched"], fs.Attributes{MtimeNow: true}, root)))
	rename("back", "forth")
	rename("forth", "back")
	r.ok(r.FS.Unlink(fs.Root, "50%\xff"))
	same(r, "the diff", r.diff("old", ""), "added moved/link", "added moved/new", "added replaced", "attributes moved/inner", "attributes touched",
		"modified other", "modified punched", "removed 50%25%FF", "removed replaced", "renamed moved dir", "renamed other both")
}

func TestADiffMergesLongListsOfChangesThatOverlap(t *testing.T) {
	r := newRig(t, fstest.Options{Tables: true})
	var all []fs.Ino
	for i := range 3000 {
		all = append(all, r.file(fmt.Sprint(i), nil))
	}
	var want []string
	for _, every := range []int{2, 3, 5} {
		r.snapshot(fmt.Sprint("before", every))
		for i := 0; i < len(all); i += every {
			r.ok(r.FS.SetXattr(all[i], "user.x", []byte{byte(every)}, 0, root))
			want = append(want, fmt.Sprint("attributes ", i))
		}
	}
	r.snapshot("last")
	slices.Sort(want)
	same(r, "the diff", r.diff("before2", "last"), slices.Compact(want)...)
}

// fetches counts the blocks of metadata that some work reads.
func (r *rig) fetches(work func()) (count int) {
	r.Tables.DuringFetch = func() { count++ }
	defer func() { r.Tables.DuringFetch = nil }()
	work()
	return count
}

func TestDiffAndSendCostWhatChanged(t *testing.T) {
	costs := func(files int) (diff, send, search int) {
		r := newRig(t, fstest.Options{Tables: true})
		var all []fs.Ino
		for i := range files {
			all = append(all, r.file(fmt.Sprint(i), nil))
		}
		large := r.shreds("large", int64(files))
		for i, ino := range all[:8] {
			r.ok(errors.Join(second(r.FS.Link(ino, fs.Root, fmt.Sprint("home", i))), r.FS.Unlink(fs.Root, fmt.Sprint("home", i))))
		}
		r.snapshot("a")
		r.write(large, noise(1, page), 20*page)
		r.snapshot("b")
		for _, ino := range all[:8] {
			r.write(ino, []byte("x"), 0)
		}
		r.snapshot("c")
		return r.fetches(func() { same(r, "the diff", r.diff("a", "b"), "modified large") }),
			r.fetches(func() { equal(r, "bytes sent", r.send("a", "b", format.StreamPosition{}).dataBytes(), page) }),
			r.fetches(func() { equal(r, "files that have lost their homes", len(r.diff("b", "c")), 8) }) * 10 /
				r.fetches(func() { r.ok(r.DB.Scan(nil, nil, func(_, _ []byte) bool { return true })) })
	}
	smallDiff, smallSend, _ := costs(200)
	diff, send, tenthsOfAScan := costs(2000)
	if diff > 3*smallDiff || send > 3*smallSend || tenthsOfAScan > 40 { // a search for each file would take 80
		t.Fatalf("at ten times the files, a diff reads %d blocks for %d and a send %d for %d; the search takes %d tenths of a scan",
			diff, smallDiff, send, smallSend, tenthsOfAScan)
	}
}

func TestCheckFindsFaultsInThePast(t *testing.T) {
	for name, prefix := range map[string]byte{"an old value": 'u', "a listed change": 'c', "a dead extent": 'd'} {
		t.Run(name, func(t *testing.T) {
			r := &rig{fstest.New(fstest.Options{}), t}
			ino := r.file("f", noise(1, 2*page))
			r.snapshot("s")
			r.write(ino, noise(2, page), 0)
			r.ok(r.Audit())
			b := r.DB.Begin()
			r.ok(r.DB.Scan([]byte{prefix}, nil, func(key, _ []byte) bool {
				b.Delete(bytes.Clone(key))
				return false
			}))
			b.Commit()
			equal(r, "the audit passes", r.Audit() == nil, false)
		})
	}
}
