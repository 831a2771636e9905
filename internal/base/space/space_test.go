package space

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"ecfs/internal/base/format"
)

const mib = 1 << 20

func shapeOf(k, r int, members []Member) Shape {
	return Shape{Stripe{k, r, 16, 1}, format.Elements(Smallest(members) / 16 / format.ElementSize), 1024}
}

func blank(id int, size int64) Member {
	return Member{ID: format.MemberID(id + 1), Attached: true, In: true, Size: size, Free: size - 2*Allowance(size), Inodes: 1 << 30, Ballast: true}
}

func count(members []Member, layouts []Layout, shape Shape) Budget {
	return Count(members, slices.Values(layouts), shape, 64<<10)
}

// store fills a pool as the allocator does, counting afresh after each group, and gives what fitted.
func store(t *rapid.T, members []Member, shape Shape) (stored format.Elements, layouts []Layout) {
	for {
		b := count(members, layouts, shape)
		on, height := b.NewGroup(true, false)
		if on == nil {
			return stored, layouts
		}
		l := Layout{Stripe: shape.Stripe, Members: on, Stripes: int64(height / shape.Column), Fits: true}
		l.Data = len(on) - l.Parity
		for ; l.Live < l.Stripes && b.Holds(on, l.Column.Bytes(), false); l.Live++ {
			b.Take(on, l.Column, false)
		}
		l.Reach, l.Elements = l.Live, format.Elements(l.Live)*l.elements()
		stored, layouts = stored+l.Elements, append(layouts, l)
		for _, id := range on {
			m := &members[id-1]
			m.Free, m.Inodes = m.Free-l.ColumnBytes()-l.ColumnBytes()/1024, m.Inodes-2
			if m.Free < Allowance(m.Size) || m.Inodes < tableInodes {
				t.Fatalf("member %d was filled into what is set aside: %+v", id, m)
			}
		}
	}
}

func TestAllThatIsPromisedCanBeStored(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := rapid.IntRange(1, 3).Draw(t, "r")
		members, limited := make([]Member, rapid.IntRange(r+1, 9).Draw(t, "members")), false
		for i := range members {
			members[i] = blank(i, rapid.SampledFrom([]int64{256, 256, 256, 384, 1024}).Draw(t, "size")*mib)
			switch rapid.IntRange(0, 11).Draw(t, "trouble") {
			case 0:
				members[i].Free = rapid.Int64Range(0, members[i].Free).Draw(t, "free")
			case 1:
				members[i].Inodes, limited = rapid.Int64Range(tableInodes, 60).Draw(t, "inodes"), true
			}
		}
		shape := shapeOf(rapid.IntRange(1, len(members)-r).Draw(t, "k"), r, members)
		b := count(members, nil, shape)
		_, promised := b.Space()
		stored, layouts := store(t, members, shape)
		if stored < promised || !limited && stored-promised > stored/20+32*shape.elements() {
			t.Fatalf("df promised %d elements, and %d fitted", promised, stored)
		}
		b = count(members, layouts, shape)
		if total, free := b.Space(); free != 0 || total != stored {
			t.Fatalf("a pool that is full of %d elements has %d free of %d", stored, free, total)
		}
	})
}

func TestMixedSizes(t *testing.T) {
	for _, c := range []struct {
		k, r    int
		stripes []int64
		want    format.Elements
	}{
		{4, 2, []int64{10, 10, 10, 10, 10, 10}, 40},
		{2, 1, []int64{10, 10, 10, 10, 10, 10}, 40},
		{2, 1, []int64{30, 10, 10}, 20},
		{2, 1, []int64{30, 30, 10}, 40},
		{2, 2, []int64{30, 30}, 0},
	} {
		var rooms Rooms
		for _, n := range c.stripes {
			rooms = append(rooms, Room{Bytes: n * format.ElementSize, columns: 100})
		}
		if got := (Shape{Stripe: Stripe{Data: c.k, Parity: c.r, Column: 1}, Height: 100}).capacity(rooms, false); got != c.want {
			t.Errorf("%d+%d on %v holds %d, want %d", c.k, c.r, c.stripes, got, c.want)
		}
	}
}

func TestAMemberThatOthersHaveFilled(t *testing.T) {
	members := []Member{blank(0, 256*mib), blank(1, 256*mib), blank(2, 256*mib), blank(3, 256*mib)}
	members[0].Free = 0
	b := count(members, nil, shapeOf(3, 1, members))
	if _, free := b.Space(); !b.MetadataRoom || free.Bytes() < 450*mib {
		t.Errorf("with its ballast to spare, %d elements are free, and metadata has room: %t", free, b.MetadataRoom)
	}
	members[0].Ballast = false
	b = count(members, nil, shapeOf(3, 1, members))
	if _, free := b.Space(); b.MetadataRoom || free != 0 {
		t.Errorf("with nothing to spare, %d elements are free, and metadata has room: %t", free, b.MetadataRoom)
	}
}

func TestTheLedgerKeepsPromisesAcrossCounts(t *testing.T) {
	var l Ledger
	l.Post(Budget{Free: 10}, 0)
	if !l.Reserve(8) || l.Reserve(3) {
		t.Error("it promises other than what is free")
	}
	l.Post(Budget{Free: 5}, 5)
	if got := l.Budget().Reserved; got != 3 || l.Reserve(3) || !l.Reserve(2) {
		t.Errorf("%d are reserved after 5 of 8 were used", got)
	}
	defer func() {
		if recover() == nil {
			t.Error("more was given back than was reserved")
		}
	}()
	l.Unreserve(6)
}
