package meta

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"testing"

	"ecfs/internal/base/format"
	"ecfs/internal/base/index"
	"ecfs/internal/base/index/simindex"
)

func (r *rig) holdsNumbered(t *testing.T, n int) {
	t.Helper()
	same(t, scanned(t, r, nil, nil, 0), drain(numbered(n)))
	for i := 0; i < n; i += 1 + n/500 {
		value, ok, err := r.Get(numberedKey(i))
		if err != nil || !ok || !bytes.Equal(value, numberedValue(i)) {
			t.Fatalf("key %d is %q, %v, %v", i, value, ok, err)
		}
	}
}

func (r *rig) gapsAre(t *testing.T, want int64, trouble error) {
	t.Helper()
	if got, why := r.IndexGaps(); got != want || !errors.Is(why, trouble) {
		t.Fatalf("the index lacks %d bytes (%v), want %d (%v)", got, why, want, trouble)
	}
}

// interleaved has two tables, each with every other key, and an index that has them.
func interleaved(t *testing.T, c Config, n int) *rig {
	r := newRig(c)
	for odd := range 2 {
		r.add(t, &generated{n: n / 2, entry: func(i int) Entry { return numbered(0).entry(2*i + odd) }})
	}
	r.fill()
	return r
}

func TestAFilledIndexServesWithoutTheMembers(t *testing.T) {
	for _, blockBytes := range []int{64, usualBlockBytes, 64 << 10} {
		r := interleaved(t, Config{CacheBytes: 256 << 10, BlockBytes: blockBytes}, 30000)
		r.remount()
		r.reads.Store(0)
		r.fill()
		r.holdsNumbered(t, 30000)
		r.gapsAre(t, 0, nil)
		if reads := r.reads.Load(); reads > 0 {
			t.Errorf("with blocks of %d bytes, the member was read %d times", blockBytes, reads)
		}
	}
}

func TestAHarmedIndexCostsOnlyTimeAndIsFilledAgain(t *testing.T) {
	for name, harm := range map[string]func(*simindex.Index, *rand.Rand){
		"rot": (*simindex.Index).Rot, "loss": (*simindex.Index).Lose, "confusion": (*simindex.Index).Confuse,
		"wipe": func(x *simindex.Index, _ *rand.Rand) { x.Wipe() },
	} {
		t.Run(name, func(t *testing.T) {
			for seed := range uint64(5) {
				r := interleaved(t, tiny, 400)
				harm(r.local, rand.New(rand.NewPCG(seed, 0)))
				r.remount()
				r.FillIndex(r.now)
				r.holdsNumbered(t, 400)
				r.fill()
				r.away.Store(true)
				r.holdsNumbered(t, 400)
			}
		})
	}
}

func TestARottenFilterHidesNoKey(t *testing.T) {
	r := interleaved(t, Config{CacheBytes: 1, BlockBytes: 256}, 400)
	key := index.Key{Table: r.tables()[1].ID, Kind: index.Filter}
	filter, err := r.local.Get(key)
	must(t, err)
	clear(filter[:len(filter)/2])
	must(t, r.local.Put([]index.Item{{Key: key, Value: filter}}))
	r.holdsNumbered(t, 400)
}

// countingIndex counts the blocks that are asked of each table.
type countingIndex struct {
	index.Index
	blocks map[format.TableID]int
}

func (c countingIndex) Get(k index.Key) ([]byte, error) {
	if k.Kind == index.Block {
		c.blocks[k.Table]++
	}
	return c.Index.Get(k)
}

func TestFiltersSpareLookupsAndScansOfAnInode(t *testing.T) {
	const inodes = 4000
	r := newRig(Config{})
	for odd := range 2 {
		r.add(t, &generated{n: inodes / 2, entry: func(i int) Entry {
			return Entry{Key: format.InodeKey(format.Ino(2*i + odd)), Value: make([]byte, 1000)}
		}})
	}
	r.fill()
	for name, read := range map[string]func(format.Ino) int{
		"get": func(ino format.Ino) int {
			value, _, _ := r.Get(format.InodeKey(ino))
			return len(value) / 1000
		},
		"scan": func(ino format.Ino) int {
			from, to := format.FileKeys(ino)
			return len(scanned(t, r, from, to, 0))
		},
	} {
		counting := countingIndex{r.local, map[format.TableID]int{}}
		r.config.Index = counting
		r.remount()
		r.fill()
		for ino := format.Ino(0); ino < inodes; ino += 2 {
			if found := read(ino); found != 1 {
				t.Fatalf("%s found %d keys of inode %d", name, found, ino)
			}
		}
		if older, newer := counting.blocks[1], counting.blocks[2]; newer > older/4 {
			t.Errorf("%s fetched %d blocks of the table with the keys, and %d of the other", name, older, newer)
		}
	}
}

func TestABlockThatCannotBeHadIsAnErrorAndNoAbsence(t *testing.T) {
	r := interleaved(t, tiny, 400)
	r.local.Wipe()
	r.away.Store(true)
	_, _, err := r.Get(numberedKey(7))
	_, _, attemptErr := attempted(r.DB, numberedKey(7))
	for _, err := range []error{err, attemptErr, r.Scan(nil, nil, func(_, _ []byte) bool { return true })} {
		if !errors.Is(err, ErrNoCopy) {
			t.Errorf("got %v", err)
		}
	}
	r.away.Store(false)
	r.holdsNumbered(t, 400)
}

func TestAnOlderTableNeverStandsInForANewerOne(t *testing.T) {
	r := newRig(tiny)
	r.add(t, numbered(1))
	newer := r.add(t, listed(Entry{Key: numberedKey(0), Deleted: true}))
	r.file(newer.ID)[format.TableHeaderSize]++
	if value, ok, err := r.Get(numberedKey(0)); ok || !errors.Is(err, ErrNoCopy) {
		t.Errorf("got %q, %v, %v", value, ok, err)
	}
}

func TestACommitWaitsForTheMembers(t *testing.T) {
	r := newRig(uncached)
	r.add(t, numbered(100))
	b := r.Begin()
	b.Patiently = func(read func() error) error {
		if err := read(); !errors.Is(err, ErrNoCopy) {
			return err
		}
		r.away.Store(false)
		return read()
	}
	r.away.Store(true)
	if _, ok, err := b.Get(numberedKey(7)); !ok || err != nil {
		t.Errorf("got %v, %v", ok, err)
	}
	var got []string
	must(t, b.Scan(nil, nil, func(key, value []byte) bool {
		r.away.Store(true)
		got = append(got, describe(Entry{Key: key, Value: value}))
		return true
	}))
	same(t, got, drain(numbered(100)))
}

func TestAnAttemptNeverWaitsAndAlwaysGetsFurther(t *testing.T) {
	const n = 20
	r := newRig(uncached)
	r.add(t, numbered(n))
	a, fetches := r.Attempt(), 0
	for i := 0; i < n; i++ {
		r.onRead = func() { t.Fatal("Get has read a member") }
		_, _, err := a.Get(numberedKey(i))
		if errors.Is(err, ErrNotInMemory) && fetches < n {
			r.onRead, i, fetches = nil, -1, fetches+1
			err = a.Fetch()
		}
		must(t, err)
	}
}

func TestAnAttemptSeesWhatChangedSinceItsFetch(t *testing.T) {
	r := newRig(uncached)
	r.add(t, numbered(5))
	a := r.Attempt()
	_, _, _ = a.Get(numberedKey(3))
	must(t, a.Fetch())
	r.Delete(numberedKey(3))
	r.save(t)
	if value, ok, _ := a.Get(numberedKey(3)); ok {
		t.Errorf("a deleted key is %q", value)
	}
}

func TestAReaderPinsItsTables(t *testing.T) {
	r := newRig(uncached)
	r.add(t, numbered(5))
	r.add(t, listed(Entry{Key: []byte("a")}, Entry{Key: []byte("z")}))
	r.onRead = func() {
		r.onRead = nil
		r.merge(t, 0)
	}
	if _, ok, err := r.Get(numberedKey(3)); !ok || err != nil {
		t.Errorf("got %v, %v", ok, err)
	}
	if pinned := r.Pinned(); len(pinned) > 0 {
		t.Errorf("%v are still pinned", pinned)
	}
}

func TestTheIndexCanMendAMember(t *testing.T) {
	r := interleaved(t, tiny, 400)
	table := r.tables()[0]
	var mended bytes.Buffer
	must(t, CopyTable(&mended, table, r.LocalCopies(table)))
	if !bytes.Equal(mended.Bytes(), r.file(table.ID)) {
		t.Error("the copy differs")
	}
	r.local.Rot(rand.New(rand.NewPCG(1, 0)))
	if err := CopyTable(io.Discard, table, r.LocalCopies(table)); !errors.Is(err, ErrNoCopy) {
		t.Errorf("a rotten index gave %v", err)
	}
}

// fullIndex takes nothing.
type fullIndex struct{ index.Index }

func (fullIndex) Put([]index.Item) error { return simindex.ErrFailing }

func TestAFullIndexIsReportedAndKeepsNoMemberAwake(t *testing.T) {
	r := newRig(Config{})
	r.config.Index = fullIndex{r.local}
	r.remount()
	table := r.add(t, numbered(30000))
	r.fill()
	r.reads.Store(0)
	for range 10 {
		r.fill()
	}
	r.gapsAre(t, table.Size, simindex.ErrFailing)
	if reads := r.reads.Load(); reads > 0 {
		t.Errorf("the member was read %d times", reads)
	}
}

func TestAnIndexThatStopsAnsweringIsReportedAndThenBelievedAgain(t *testing.T) {
	r := newRig(tiny)
	table := r.add(t, numbered(100))
	r.fill()
	r.local.SetFailing(true)
	r.holdsNumbered(t, 100)
	r.fill()
	r.gapsAre(t, table.Size, simindex.ErrFailing)
	r.local.SetFailing(false)
	r.away.Store(true)
	r.fill()
	r.gapsAre(t, 0, nil)
}

func TestACheckpointsTableReachesTheIndexWithoutTheMembers(t *testing.T) {
	r := newRig(tiny)
	r.away.Store(true)
	for i := range 100 {
		r.Put(numberedKey(i), numberedValue(i))
	}
	r.save(t)
	r.gapsAre(t, 0, nil)
	r.holdsNumbered(t, 100)
	r.fill()
	r.remount()
	r.holdsNumbered(t, 100)
}

func TestTheIndexKeepsOnlyTablesThatAreInUseOrExpected(t *testing.T) {
	r := interleaved(t, tiny, 400)
	r.merge(t, 0)
	kept, dropped := r.write(t, numbered(3), false), r.write(t, numbered(3), false)
	r.Expect(kept)
	r.Expect(dropped)
	awaited := r.Awaits(kept.ID)
	r.fill()
	r.Forget(dropped.ID)
	r.fill()
	held, _ := r.local.Tables()
	if want := []format.TableID{r.tables()[0].ID, kept.ID}; !slices.Equal(held, want) || !awaited || r.Awaits(kept.ID) {
		t.Errorf("the index has %v, want %v; awaited: %v, and then %v", held, want, awaited, r.Awaits(kept.ID))
	}
}
