package simdisk

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"

	"ecfs/internal/base/disk"
)

// leaves checks the set of states that power cuts can leave now.
func (r *rig) leaves(describe func(*Volume) string, want ...string) {
	r.Helper()
	seen := map[string]bool{}
	for seed := range uint64(2000) {
		c := r.m.Clone(seed)
		c.PowerCut()
		seen[describe(c.At("/d"))] = true
	}
	slices.Sort(want)
	if got := slices.Sorted(maps.Keys(seen)); !slices.Equal(got, want) {
		r.Fatalf("power cuts leave %q, want %q", got, want)
	}
}

func fileF(v *Volume) string { return spell(v.ReadFile("f")) }

func allFiles(v *Volume) string {
	var files []string
	for _, name := range v.Files() {
		files = append(files, name+"="+spell(v.ReadFile(name)))
	}
	return strings.Join(files, " ")
}

func TestPowerCutKeepsAnyPartOfUnsyncedData(t *testing.T) {
	r := newRig(t, 1, Config{})
	r.ok(r.write("f", 0, "aaa"), r.Sync("f"))
	r.leaves(fileF, "aaa")
	r.ok(r.write("f", 0, "b"), r.write("f", 0, "c"), r.Punch("f", []disk.Run{{Offset: 2 * blockSize, Length: blockSize}}))
	r.leaves(fileF, "aaa", "baa", "caa", "~aa", "?aa", "aa.", "ba.", "ca.", "~a.", "?a.")
	r.holds("f", "ca.")
	r.ok(r.Sync("f"), r.write("f", 3, "d"))
	r.leaves(fileF, "ca.", "ca.<", "ca..", "ca.d", "ca.~", "ca.?")
}

func TestPowerCutKeepsAnyPartOfUnsyncedEntries(t *testing.T) {
	r := newRig(t, 1, Config{})
	r.v.WriteFile("old", blocks("a"))
	r.ok(r.write("dir/x", 0, ""), r.Remove("old"), r.write("old", 0, ""))
	r.leaves(allFiles, "old=a", "", "old=", "dir/x= old=a", "dir/x=", "dir/x= old=")
	r.ok(r.Sync("old"))
	r.leaves(allFiles, "old=", "dir/x= old=")
	r.ok(r.Sync("dir/x"), r.Remove("old"))
	r.leaves(allFiles, "dir/x=", "dir/x= old=")
	r.ok(r.Sync("."), r.write("final", 0, "c"), r.Sync("final"))
	r.leaves(allFiles, "dir/x= final=c")
}

func TestKillKeepsTheCacheUnsynced(t *testing.T) {
	r := newRig(t, 1, Config{})
	host, id := r.m.Host(), r.look("/d").Identity
	_, err := host.Lock(id)
	r.ok(err, r.write("f", 0, ""))
	r.m.Kill()
	r.is(r.Sync("f"), ErrKilled)
	_, err = host.Open("/d", id, false)
	r.is(err, ErrKilled)
	_, err = r.m.Host().Lock(id)
	r.ok(err)
	r.leaves(allFiles, "", "f=")
	r.open()
	r.ok(r.Sync("f"))
	r.leaves(allFiles, "f=")
}

func TestFailedSyncLies(t *testing.T) {
	r := newRig(t, 1, Config{})
	r.ok(r.write("f", 0, "aa"), r.Sync("f"), r.write("f", 0, "bb"))
	r.next(Fail)
	r.is(r.Sync("f"), syscall.EIO)
	r.ok(r.write("f", 1, "c"), r.Sync("f"))
	r.holds("f", "bc")
	direct := blocks("..")
	r.ok(r.Read("f", 0, [][]byte{direct}, disk.Direct))
	if spell(direct) != "ac" {
		t.Errorf("past the cache: %q", spell(direct))
	}
	r.leaves(fileF, "ac")
	r.v.DropCache()
	r.holds("f", "ac")
}

// churn makes random changes and power cuts, and checks after each cut that
// what was synced is there and that the free space adds up.
func churn(t testing.TB, seed uint64, steps int) (*rig, string) {
	r := newRig(t, seed, Config{Size: 1 << 20})
	random := rand.New(rand.NewPCG(seed, 1))
	synced := map[string]string{}
	name := func() string { return fmt.Sprintf("dir/%d", random.IntN(4)) }
	for range steps {
		f, at := name(), random.Int64N(8)
		delete(synced, f)
		exists := r.v.tree.visible[f] != nil
		switch step := random.IntN(9); {
		case step < 2 || !exists:
			r.ok(r.write(f, at, "ab.c"[random.IntN(4):]))
		case step == 2:
			r.ok(r.Allocate(f, at*3000))
		case step == 3:
			r.ok(r.Punch(f, []disk.Run{{Offset: at * 2048, Length: 3 * blockSize}}))
		case step < 6:
			r.ok(r.Remove(f))
		case step < 8:
			r.ok(r.Sync(f))
			synced[f] = string(r.v.ReadFile(f))
		default:
			r.m.PowerCut()
			r.open()
			for f, want := range synced {
				if string(r.v.ReadFile(f)) != want {
					t.Fatalf("seed %d: %s was synced and then changed", seed, f)
				}
			}
		}
		var used int64
		for _, n := range r.v.tree.visible {
			for i := range blocksFor(n.size) {
				if n.get(i) != hole {
					used += blockSize
				}
			}
		}
		if free := r.look("/d").Free; free != 1<<20-used {
			t.Fatalf("seed %d: %d bytes used, yet %d free", seed, used, free)
		}
	}
	return r, allFiles(r.v)
}

func TestOneSeedGivesOneHistory(t *testing.T) {
	hashes := map[uint64]bool{}
	const seeds = 100
	for seed := range uint64(seeds) {
		a, filesA := churn(t, seed, 300)
		b, filesB := churn(t, seed, 300)
		if a.m.TraceHash() != b.m.TraceHash() || filesA != filesB || a.m.Faults() != b.m.Faults() {
			t.Fatalf("seed %d gave two histories", seed)
		}
		hashes[a.m.TraceHash()] = true
	}
	if len(hashes) != seeds {
		t.Errorf("%d seeds gave %d traces", seeds, len(hashes))
	}
}

// Six members with 20 files of 256 KiB each, one of which has 64 KiB unsynced.
func BenchmarkCloneAndPowerCut(b *testing.B) {
	m := New(1)
	for i := range 6 {
		path := fmt.Sprint("/d", i)
		v := m.Add(path, Config{})
		for j := range 20 {
			v.WriteFile(fmt.Sprint("columns/", j), blocks(strings.Repeat("a", 64)))
		}
		d, err := m.Host().Open(path, v.id, false)
		if err != nil || d.Write("columns/0", 0, [][]byte{blocks(strings.Repeat("b", 16))}, disk.Cached) != nil {
			b.Fatal("cannot write", err)
		}
	}
	for seed := uint64(0); b.Loop(); seed++ {
		m.Clone(seed).PowerCut()
	}
}
