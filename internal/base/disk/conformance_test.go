package disk_test

import (
	"bytes"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"slices"
	"sync"
	"syscall"
	"testing"

	"ecfs/internal/base/disk"
)

func TestFileMatchesAByteSlice(t *testing.T) {
	everywhere(t, func(r *rig) {
		random := rand.New(rand.NewPCG(1, 2))
		const name = "columns/00/a.col"
		var model []byte
		r.ok(r.write(name, ""))
		for step := range 600 {
			unit := []int{1, 512, 4096, 4096}[random.IntN(4)]
			offset, length := random.IntN((64<<10+step*200)/unit)*unit, (1+random.IntN(20<<10/unit))*unit
			how := disk.Access(random.IntN(2))
			data := noise(random, length)
			cut := random.IntN(length/unit+1) * unit
			buffers := [][]byte{data[:cut], nil, data[cut:]}
			grow := func(size int) { model = append(model, make([]byte, max(size-len(model), 0))...) }
			switch random.IntN(9) {
			case 0, 1, 2:
				r.ok(r.Write(name, int64(offset), buffers, how))
				grow(offset + length)
				copy(model[offset:], data)
			case 3:
				r.ok(r.Punch(name, []disk.Run{{}, {Offset: int64(offset), Length: int64(length)}}))
				clear(model[min(offset, len(model)):min(offset+length, len(model))])
			case 4:
				r.ok(r.Allocate(name, int64(offset)))
				grow(offset)
			default:
				r.Prefetch(name, []disk.Run{{Offset: int64(offset), Length: int64(length)}})
				r.ok(r.Read(name, int64(offset), buffers, how))
				want := make([]byte, length)
				copy(want, model[min(offset, len(model)):])
				if !bytes.Equal(data, want) {
					r.Fatalf("step %d: wrong bytes at %d+%d of %d", step, offset, length, len(model))
				}
			}
			if len(buffers[0]) != cut || len(buffers[2]) != length-cut {
				r.Fatal("the caller's list of buffers was changed")
			}
		}
		r.holds(name, model)
	})
}

func TestThousandsOfScatteredBuffers(t *testing.T) {
	everywhere(t, func(r *rig) {
		scatter := func(b []byte) (buffers [][]byte) {
			for part := range slices.Chunk(b, 10) {
				buffers = append(buffers, part[:7])
			}
			return buffers
		}
		out, in := scatter(noise(rand.New(rand.NewPCG(1, 2)), 30000)), scatter(make([]byte, 30000))
		r.ok(r.Write("meta/f", 0, out, disk.Direct))
		r.holds("meta/f", slices.Concat(out...))
		r.ok(r.Read("meta/f", 0, in, disk.Direct))
		if !slices.EqualFunc(in, out, bytes.Equal) {
			r.Fatal("read other bytes than were written")
		}
	})
}

func TestZerosAreWrittenLikeAnyBytes(t *testing.T) {
	everywhere(t, func(r *rig) {
		want := noise(rand.New(rand.NewPCG(1, 2)), 3*4096)
		r.ok(r.Write("meta/f", 0, [][]byte{want}, disk.Cached))
		clear(want[4096 : 2*4096])
		r.ok(r.Write("meta/f", 4096, [][]byte{make([]byte, 4096)}, disk.Cached))
		for _, got := range [][]byte{disk.Aligned(len(want)), make([]byte, len(want)+1)[1:]} {
			r.ok(r.Read("meta/f", 0, [][]byte{got}, disk.Once))
			if !bytes.Equal(got, want) {
				r.Fatal("read other bytes than were written")
			}
		}
	})
}

func TestMissingAndInvalidNames(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.ok(r.write("meta/file", "x"))
		for name, want := range map[string]error{
			"meta/none": fs.ErrNotExist, "columns/dir": fs.ErrNotExist, "meta/file/below": syscall.ENOTDIR,
			"": fs.ErrInvalid, "../out": fs.ErrInvalid, "/abs": fs.ErrInvalid,
		} {
			r.is(r.touch(name), want)
			r.is(r.Sync(name), want)
			r.is(r.Punch(name, []disk.Run{{Length: 1}}), want)
			_, err := r.Size(name)
			r.is(err, want)
			_, err = r.List(name)
			r.is(err, want)
		}
		r.is(r.write("../out", "x"), fs.ErrInvalid)
		r.is(r.write("meta", "x"), syscall.EISDIR)
		r.is(r.Write("meta/file", -1, [][]byte{{1}}, disk.Cached), syscall.EINVAL)
		r.ok(r.Remove("columns/dir"))
	})
}

func TestRemoveAndList(t *testing.T) {
	everywhere(t, func(r *rig) {
		lists := func(dir string, want ...string) {
			r.Helper()
			if got, err := r.List(dir); err != nil || !slices.Equal(got, want) {
				r.Fatalf("%s lists %q, %v; want %q", dir, got, err, want)
			}
		}
		for _, name := range []string{"meta/old", "meta/new", "journal/z", "columns/a"} {
			r.ok(r.write(name, name))
		}
		lists(".", "columns", "journal", "meta")
		r.ok(r.Remove("meta/new"))
		r.holds("meta/old", []byte("meta/old"))
		r.is(r.touch("meta/new"), fs.ErrNotExist)
		r.ok(r.Sync("meta/old", "meta", "."))
		r.is(r.Remove("meta"), syscall.ENOTEMPTY)
		r.ok(r.Remove("meta/old"))
		lists("meta")
		r.ok(r.Remove("meta"))
		r.ok(r.Remove("meta"))
		lists(".", "columns", "journal")
		r.ok(r.write("meta/old", "x"))
		r.ok(r.Sync("meta/old"))
		r.holds("meta/old", []byte("x"))
	})
}

func TestReadOnly(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.put("meta/f", "kept")
		r.Disk = r.open(true)
		for _, err := range []error{
			r.write("meta/f", "x"), r.write("meta/g", "x"), r.Allocate("meta/f", 9), r.Preallocate("meta/f", []disk.Run{{Length: 1}}), r.Punch("meta/f", []disk.Run{{Length: 1}}), r.Remove("meta/f"),
		} {
			r.is(err, syscall.EROFS)
		}
		r.holds("meta/f", []byte("kept"))
	})
}

func TestReleaseAndClose(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.ok(r.Write("meta/f", 0, [][]byte{disk.Aligned(4096)}, disk.Direct))
		for _, letGo := range []func(){r.Release, r.Close} {
			r.ok(r.touch("meta/f"))
			before := r.held()
			letGo()
			if !before || r.held() || r.Busy() {
				r.Fatalf("held before: %v, after: %v, busy: %v", before, r.held(), r.Busy())
			}
		}
		r.is(r.touch("meta/f"), disk.ErrGone)
	})
}

func TestReopeningChecksTheMember(t *testing.T) {
	for name, c := range map[string]struct {
		meddle func(*rig)
		want   error
	}{
		"untouched":      {func(*rig) {}, nil},
		"one copy rots":  {func(r *rig) { r.put(disk.LabelName, "rot") }, nil},
		"one copy lost":  {func(r *rig) { r.unlink(disk.LabelCopyName) }, nil},
		"older labels":   {func(r *rig) { r.put(disk.LabelName, "one"); r.put(disk.LabelCopyName, "one") }, disk.ErrGone},
		"emptied":        {func(r *rig) { r.empty() }, disk.ErrGone},
		"deleted":        {func(r *rig) { r.delete() }, disk.ErrGone},
		"a copy instead": {func(r *rig) { r.replace() }, disk.ErrGone},
	} {
		t.Run(name, func(t *testing.T) {
			everywhere(t, func(r *rig) {
				for _, contents := range []string{"one", "two"} {
					r.ok(r.write(disk.LabelName, contents))
					r.ok(r.write(disk.LabelCopyName, contents))
					r.Release()
				}
				c.meddle(r)
				r.is(r.write("meta/f", "x"), c.want)
				if r.held() != (c.want == nil) {
					r.Fatalf("held: %v", r.held())
				}
			})
		})
	}
}

func TestEmptiedMemberIsNotRefilled(t *testing.T) {
	for name, meddle := range map[string]func(*rig){"emptied": func(r *rig) { r.empty() }, "deleted": func(r *rig) { r.delete() }} {
		t.Run(name, func(t *testing.T) {
			everywhere(t, func(r *rig) {
				r.put(disk.LabelName, "id")
				r.ok(r.touch(disk.LabelName))
				r.ok(r.write("journal/1", "x"))
				meddle(r)
				r.is(r.Sync("journal/1"), disk.ErrGone)
				r.is(r.write("journal/2", "x"), disk.ErrGone)
				r.is(r.write(disk.LabelCopyName, "id"), disk.ErrGone)
				r.is(r.Allocate("meta/f", 1), disk.ErrGone)
				if names, _ := r.List("."); len(names) > 0 {
					r.Fatalf("created %q", names)
				}
			})
		})
	}
}

func TestSyncFailsForWritesToAnUnlinkedFile(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.ok(r.write("meta/f", "lost"))
		r.unlink("meta/f")
		r.Release()
		r.ok(r.write("meta/f", "x"))
		r.is(r.Sync("meta/f"), disk.ErrGone)
		r.ok(r.Remove("meta/f"))
		r.ok(r.write("meta/f", "x"))
		r.ok(r.Sync("meta/f"))
	})
}

func TestADurableWriteSyncs(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.ok(r.Write("meta/f", 0, [][]byte{{1}}, disk.Durable))
		r.ok(r.write("meta/f", "lost"))
		r.unlink("meta/f")
		r.is(r.Write("meta/f", 0, [][]byte{{2}}, disk.Durable), disk.ErrGone)
	})
}

func TestLookMakeAndOpen(t *testing.T) {
	everywhere(t, func(r *rig) {
		first := r.look()
		if !first.Exists || first.Labelled || first.MountRoot || first.Free <= 0 || first.Free > first.Size {
			r.Fatalf("blank directory: %+v", first)
		}
		r.put(disk.LabelCopyName, "id")
		if !r.look().Labelled {
			r.Fatal("the label's copy was not seen")
		}
		r.delete()
		missing := r.look()
		if missing.Exists || missing.Labelled || missing.Filesystem != first.Filesystem {
			r.Fatalf("missing directory: %+v", missing)
		}
		_, err := r.host.Look(r.path + "/below")
		r.is(err, map[bool]error{false: fs.ErrNotExist, true: fs.ErrInvalid}[r.served])
		elsewhere := missing
		elsewhere.Filesystem = "another"
		r.is(r.host.Make(r.path, elsewhere), disk.ErrGone)
		r.ok(r.host.Make(r.path, missing))
		r.ok(r.host.Make(r.path, missing))
		_, err = r.host.Open(r.path, first.Identity, false)
		r.is(err, disk.ErrGone)
		r.Close()
		r.Disk = r.open(false)
		r.ok(r.write("meta/f", "x"))
	})
}

func TestLock(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.Release()
		if r.served { // its host has taken the lock
			_, err := disk.NewHost(0).Lock(r.look().Identity)
			r.is(err, disk.ErrLocked)
			r.Close()
			r.host = disk.NewHost(0)
		}
		id := r.look().Identity
		lock, err := r.host.Lock(id)
		r.ok(err)
		id.Mount++
		_, err = r.host.Lock(id)
		r.is(err, disk.ErrLocked)
		if r.held() {
			r.Fatal("the lock holds the directory")
		}
		r.ok(lock.Close())
		lock, err = r.host.Lock(id)
		r.ok(err)
		r.ok(lock.Close())
	})
}

func TestConcurrentUse(t *testing.T) {
	everywhere(t, func(r *rig) {
		var all sync.WaitGroup
		for i := range 48 {
			all.Go(func() {
				for j := range 6 {
					name, got := fmt.Sprintf("columns/%d/%d.%d", j, i, j), make([]byte, 16)
					errs := []error{
						r.write(name, "removed"), r.Remove(name), r.write("meta/shared", "x"), r.write(disk.LabelName, name),
						r.write(name, name), r.Sync(name, "meta/shared"), r.Read(name, 0, [][]byte{got}, disk.Direct),
					}
					if slices.ContainsFunc(errs, func(err error) bool { return err != nil }) || string(bytes.TrimRight(got, "\x00")) != name {
						r.Errorf("%s holds %q after %v", name, got, errs)
					}
					if i%16 == 0 {
						r.Release()
					}
				}
			})
		}
		all.Wait()
	})
}
