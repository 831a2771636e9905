package format

import (
	"encoding/binary"
	"fmt"
	"strings"
	"time"

	"ecfs/fs"
	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/pool/engine"
)

// recipe makes one pool of an archive.
type recipe struct {
	name      string
	members   int
	shape     engine.Shape
	diskSize  int64
	fullScale bool
	build     func(*builder)
}

const (
	// smallDisk makes the steps of a move so short that it can be stopped inside a group.
	smallDisk = 8 << 20
	// largeDisk has a journal that holds a small write under any code.
	largeDisk = 1 << 30
)

func recipes() []recipe {
	all := []recipe{
		{name: "tree", members: 6, fullScale: true, build: (*builder).tree},
		{name: "damaged", members: 5, build: (*builder).damaged},
		{name: "torn", members: 6, build: (*builder).torn},
		{name: "stale", members: 6, shape: engine.Shape{Parity: 3}, build: (*builder).stale},
		{name: "leaving", members: 5, diskSize: smallDisk, build: (*builder).leaving},
		{name: "narrowing", members: 6, diskSize: smallDisk, build: (*builder).narrowing},
	}
	for _, shape := range codeShapes {
		name := "code-" + strings.NewReplacer(":", "-", "=", "", ",", "-").Replace(shape.Code)
		all = append(all, recipe{name: name, members: shape.Data + shape.Parity, shape: shape, diskSize: largeDisk, build: func(b *builder) {
			b.fill(100)
			b.leaveJournal()
		}})
	}
	return all
}

var codeShapes = []engine.Shape{
	{Code: "diagonal", Data: 2, Parity: 1},
	{Code: "diagonal:s=1", Data: 3, Parity: 2},
	{Code: "diagonal:d=4", Data: 3, Parity: 3},
	{Code: "diagonal:h=2", Data: 2, Parity: 3},
	{Code: "diagonal-compact", Data: 3, Parity: 4},
	{Code: "zigzag", Data: 3, Parity: 3},
	{Code: "access", Data: 4, Parity: 2},
	{Code: "long", Data: 4, Parity: 3},
	{Code: "long:extra=1", Data: 4, Parity: 2},
	{Code: "long-lowaccess", Data: 5, Parity: 2},
	{Code: "long-update", Data: 4, Parity: 2},
	{Code: "transfer", Data: 5, Parity: 4},
	{Code: "miser", Data: 3, Parity: 3},
	{Code: "compound", Data: 4, Parity: 2},
	{Code: "binary-odd", Data: 4, Parity: 3},
	{Code: "binary-even", Data: 4, Parity: 4},
	{Code: "rs-trace", Data: 3, Parity: 2},
}

// tree has every kind of file, in the sizes of a real pool.
func (b *builder) tree() {
	b.fill(200)
	b.write("deleted", 0, 140*element)
	b.write("small", 0, 1)
	b.names()
	b.remount()
	b.attributes()
	b.holes()
	b.remount()
	b.unlink("deleted")
	b.write("orphan", 0, 3*element)
	ok(b.t, b.Sync())
	b.unlink("orphan")
	b.leaveJournal()
}

func (b *builder) names() {
	dir := b.create(fs.Root, "dir", fs.Spec{Mode: format.TypeDir | 0o3775})
	b.create(dir, "empty dir", fs.Spec{Mode: format.TypeDir | 0o700})
	b.create(dir, "fifo", fs.Spec{Mode: format.TypeFIFO | 0o600})
	b.create(dir, "socket", fs.Spec{Mode: format.TypeSocket | 0o755})
	b.create(dir, "char", fs.Spec{Mode: format.TypeChar | 0o666, Device: 1<<8 | 3})
	b.create(dir, "block", fs.Spec{Mode: format.TypeBlock | 0o660, Device: 1<<20 | 259<<8 | 44})
	b.create(dir, "symlink", fs.Spec{Mode: format.TypeSymlink | 0o777, Target: "../data"})
	for _, name := range []string{strings.Repeat("n", format.MaxName), "caf\u00e9 \xff\n%"} {
		b.create(dir, name, fs.Spec{Mode: format.TypeRegular | 0o4755})
	}
	b.write("first name", 0, element+1)
	must(b.FS().Link(b.file("first name"), dir, "second name"))(b.t)
	must(b.FS().Link(b.file("first name"), fs.Root, "third name"))(b.t)
	b.unlink("first name")
}

func (b *builder) attributes() {
	set := func(ino fs.Ino, name string, value []byte) {
		ok(b.t, b.FS().SetXattr(ino, name, value, 0, fs.Caller{}))
	}
	small := b.file("small")
	set(small, "user.empty", nil)
	set(small, "user.largest", b.pattern(64<<10)) // its table needs several blocks
	set(small, "trusted.binary", []byte{0, 0xff})
	set(small, "security.label", []byte("label"))

	acl := binary.LittleEndian.AppendUint32(nil, 2)
	const nobody = 1<<32 - 1
	for _, e := range []struct{ tag, permissions, id uint32 }{{1, 7, nobody}, {2, 6, 1001}, {4, 5, nobody}, {8, 4, 101}, {16, 7, nobody}, {32, 0, nobody}} {
		acl = binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(acl, e.permissions<<16|e.tag), e.id)
	}
	shared := b.create(fs.Root, "shared", fs.Spec{Mode: format.TypeDir | 0o755})
	set(shared, fs.AccessACL, acl)
	set(shared, fs.DefaultACL, acl)
	b.create(shared, "inherited", fs.Spec{Mode: format.TypeRegular | 0o666})

	early, late, uid := time.Unix(-1e9, 1), time.Unix(1<<33, 999_999_999), uint32(nobody-1)
	must(b.FS().SetAttr(small, fs.Attributes{UID: &uid, Atime: &late, Mtime: &early}, fs.Caller{}))(b.t)
}

func (b *builder) holes() {
	b.write("sparse", 5*element+7, 2*element)
	must(b.FS().Write(b.file("sparse"), b.pattern(10), 5<<40, nil))(b.t)
	ok(b.t, b.FS().Truncate(b.file("sparse"), 6<<40, nil))

	b.write("reserved", 2*element, element)
	ok(b.t, b.FS().Allocate(b.file("reserved"), 0, 5*element, fs.Allocation{Reserve: true}, nil))
	ok(b.t, b.FS().Allocate(b.file("reserved"), 8*element, 4*element, fs.Allocation{Reserve: true, KeepSize: true}, nil))

	ok(b.t, b.FS().Allocate(b.file("data"), 10*element+1, 5*element, fs.Allocation{Zero: true, KeepSize: true}, nil))
	clear(b.written["data"][10*element+1:][:5*element])
}

// damaged loses three elements, and is then rewritten with zeros in their place.
func (b *builder) damaged() {
	b.write("damaged", 0, 30*element)
	b.fill(30)
	delete(b.written, "damaged")
	for column := range 3 {
		b.machine.At(memberPath(column)).Rot(fmt.Sprintf("columns/0/1-0-%d.col", column), disk.Run{Offset: element, Length: 1})
	}
	must(b.Reshape(engine.Shape{Code: "zigzag"}))(b.t)
	b.settle()
	b.leaveJournal()
}

// torn has a member that the last commit did not reach.
func (b *builder) torn() {
	b.fill(300)
	b.leaveJournal()
	volume := b.machine.At(memberPath(1))
	log := volume.ReadFile("journal/log")
	b.write("data", 5*element, element)
	ok(b.t, b.FS().Sync())
	volume.WriteFile("journal/log", log)
	b.unnoticed++
}

// stale has one member that is offline, and one that is back and has begun to catch up.
func (b *builder) stale() {
	b.fill(20)
	ok(b.t, b.Offline(memberPath(1)))
	ok(b.t, b.Offline(memberPath(2)))
	b.write("missed", 0, 400*element)
	ok(b.t, b.Sync())
	ok(b.t, b.Online(memberPath(2)))
	b.begin()
	b.leaveJournal()
}

// leaving has a retired member, a spare, and a member that is half way through being replaced.
func (b *builder) leaving() {
	b.fill(150)
	must(b.Replace(memberPath(1), b.addDisk()))(b.t)
	b.settle()
	must(b.Add([]string{b.addDisk()}, true, false))(b.t)
	must(b.Replace(memberPath(2), b.addDisk()))(b.t)
	b.begin()
	b.leaveJournal()
}

// narrowing has done without one lost member, and is half way to doing without another.
func (b *builder) narrowing() {
	b.fill(150)
	b.machine.At(memberPath(1)).Unplug()
	b.settle()
	b.machine.At(memberPath(2)).Unplug()
	b.Step()
	b.machine.Advance(rebuildDelay)
	b.begin()
	b.leaveJournal()
}
