package sim

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"

	"ecfs/coding"
	"ecfs/fs"
	"ecfs/internal/base/format"
	"ecfs/internal/pool/report"
)

// mostEntries keeps trees small.
const mostEntries = 14

// noise is where all data comes from. It never changes.
var noise = func() []byte {
	b := make([]byte, 4<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b) // it never fails
	return b
}()

func (w *world) data(size int64) []byte {
	return noise[w.random.Int64N(int64(len(noise))-size):][:size]
}

func (w *world) tree() tree { return w.states[len(w.states)-1] }

func (w *world) push(t tree) { w.states, w.past = append(w.states, t), append(w.past, t) }

// room says whether an operation may be refused for lack of space.
type room bool

const (
	needsRoom   room = true
	needsNoRoom room = false
)

// apply runs an operation that leads to the next state. That is allowed from the
// start, as a crash may come before the operation returns.
func (w *world) apply(next tree, r room, operation func(*fs.FS) error) bool {
	w.push(next)
	err := operation(w.pool.FS())
	if err != nil {
		w.states = w.states[:len(w.states)-1]
		w.excuse(err, r == needsRoom && (w.tight(w.size/4) || w.anyMemberFull()))
	}
	return err == nil
}

// excuse fails the run, unless the faults that were dealt explain the error.
func (w *world) excuse(err error, full bool) {
	w.tell("  gives %v", err)
	switch {
	case errors.Is(err, syscall.EIO) && (w.outage != noOutage || w.ruined && errors.Is(err, format.ErrLost)):
		w.counts["EIO beyond the budget"]++
	case errors.Is(err, syscall.ENOSPC) && !errors.Is(err, syscall.EIO) && full:
		w.counts["ENOSPC"]++
	default:
		w.failf("an operation failed: %v", err)
	}
}

func (w *world) free() int64 { return w.pool.FS().Usage().Free.Bytes() }

// overhead is what a commit may take from df beyond its data. Only in a
// miniature pool are a few blocks of sums and tables more than df holds back.
func (w *world) overhead() int64 {
	if w.miniature {
		return int64(len(w.sites))*4*pageSize + w.stripe
	}
	return 0
}

// tight is whether df does not promise these bytes, or someone else may take them.
func (w *world) tight(bytes int64) bool {
	return w.free() < bytes || w.squeezed || w.outage != noOutage || slices.ContainsFunc(w.sites, func(s *site) bool { return s.hit })
}

// anyMemberFull is enough to refuse more metadata, since every member takes all of that.
func (w *world) anyMemberFull() bool { return anyMemberBelow(w.pool.Status(), w.size/4) }

func anyMemberBelow(status report.Status, free int64) bool {
	return slices.ContainsFunc(status.Members, func(m report.MemberStatus) bool {
		return slices.Contains([]string{"online", "rebuilding", "stale"}, m.State) && m.Free < free
	})
}

// cramped is whether a write may be cut into several commits, as fresh stripes
// may run out. A commit inside the write may find less room than df showed.
func (w *world) cramped(bytes int64) bool {
	status := w.pool.Status()
	// A narrowed pool keeps the limits of the widest stripes that it had.
	for k := status.Data; k+status.Parity <= len(status.Members); k++ {
		if code, err := coding.New(status.Code, k, status.Parity); err == nil {
			w.largest = max(w.largest, int64(k*code.StripeRows())*pageSize)
		}
	}
	bytes += 3 * w.largest
	if w.events["move-started"] > 0 && status.Bytes.Free < 2*status.Bytes.Used || status.Busy && status.Bytes.Free < 4*status.Bytes.Used {
		return true // the move may need all the room that is not in holes
	}
	aside := max(w.size/3, w.size/8+w.roomForMetadata(status.Snapshots > 0))
	return w.tight(bytes+w.size/4) || anyMemberBelow(status, bytes/int64(status.Data)+aside)
}

// roomForMetadata is the most that any member sets aside to merge its tables,
// and to delete what snapshots show. Many crashes in a row leave many small tables.
func (w *world) roomForMetadata(snapshots bool) (most int64) {
	for _, s := range w.sitesWhere(w.mounted) {
		var room int64
		for _, name := range w.volume(s).Files() {
			if !strings.HasPrefix(name, "meta/") {
				continue
			}
			size := int64(len(w.volume(s).ReadFile(name)))
			room += pagesFor(size) * pageSize
			if snapshots {
				room += 3 * size
			}
		}
		most = max(most, room)
	}
	return most
}

// pick finds nothing while the files are read-only.
func (w *world) pick(wanted func(entry) bool) (entry, bool) {
	if all := w.tree().where(wanted); len(all) > 0 && !w.secluded() {
		return choose(w, all...), true
	}
	return entry{}, false
}

func hasName(e entry) bool { return e.path != "" && !e.isOpen() }

// place gives the directory and the name of a path.
func (w *world) place(path string) (fs.Ino, string) {
	dir, name := split(path)
	parent, _ := w.tree().find(dir)
	return *parent.ino, name
}

func (w *world) somePath() string {
	dir, _ := w.pick(entry.isDir)
	return dir.path + "/" + choose(w, "a", "b", "c", "d", "e", "f", "g", "h")
}

func (w *world) newPath() (string, bool) {
	path := w.somePath()
	_, taken := w.tree().find(path)
	return path, !taken && len(w.tree()) < mostEntries && !w.secluded()
}

func (w *world) makeNode(path string, mode format.Mode, target string) (entry, bool) {
	w.tell("make %s %o", path, mode)
	dir, name := w.place(path)
	n := &node{ino: new(fs.Ino), mode: mode, target: target}
	return entry{path, n}, w.apply(w.tree().with(path, n), needsRoom, func(f *fs.FS) error {
		a, err := f.Create(dir, name, fs.Spec{Mode: mode, Target: target}, root)
		if *n.ino = a.Ino; err == nil {
			f.Forget(a.Ino, 1)
		}
		return err
	})
}

const fileMode = format.TypeRegular | 0o644

func (w *world) makeSomething() {
	path, ok := w.newPath()
	switch {
	case !ok:
	case w.oneIn(6):
		w.makeNode(path, format.TypeDir|0o755, "")
	case w.oneIn(8):
		w.makeNode(path, format.TypeSymlink|0o777, w.somePath())
	default:
		if e, ok := w.makeNode(path, fileMode, ""); ok {
			w.write(e, 0, w.someLength())
		}
	}
}

func (w *world) someLength() int64 {
	return choose(w, 1+w.random.Int64N(2*pageSize), pageSize, pageSize*(1+w.random.Int64N(4)), 1+w.random.Int64N(w.stripe),
		w.stripe, 1+w.random.Int64N(min(5*w.stripe, 40*pageSize+w.stripe)))
}

func (w *world) someOffset(e entry) int64 {
	inside := w.random.Int64N(e.size + 1)
	return choose(w, 0, inside, inside/pageSize*pageSize, inside/pageSize*pageSize, e.size, e.size+w.random.Int64N(4*pageSize))
}

// write reports whether all of it fitted.
func (w *world) write(e entry, offset, length int64) bool {
	w.tell("write %s %d+%d", e.path, offset, length)
	e, _ = w.tree().find(e.path)
	data, before, kept := w.data(length), w.tree(), len(w.states)
	pages := (pagesFor(offset+length) - offset/pageSize) * pageSize
	cramped, promised := w.cramped(pages), !w.tight(pages+w.overhead())
	upTo := func(count int64) {
		w.push(before.edited(e.node, func(n *node) { n.write(data[:count], offset) }))
	}
	prefixes := func(count int64) {
		for end := pageSize - offset%pageSize; cramped && end < count; end += pageSize {
			upTo(end)
		}
		if count > 0 {
			upTo(count)
		}
	}
	prefixes(length)
	count, err := w.pool.FS().Write(*e.ino, data, offset, nil)
	if err != nil {
		w.states = w.states[:kept]
		prefixes(int64(count))
		w.excuse(err, !promised || w.tight(0))
	}
	return err == nil
}

func (w *world) writeSomewhere() {
	if e, ok := w.pick(entry.isFile); ok {
		w.write(e, w.someOffset(e), w.someLength())
	}
}

func (w *world) overwritePage() {
	if e, ok := w.pick(func(e entry) bool { return e.size >= pageSize }); ok {
		w.write(e, w.random.Int64N(e.size/pageSize)*pageSize, pageSize)
	}
}

func (w *world) readSomewhere() {
	e, ok := w.pick(func(e entry) bool { return e.size > 0 })
	if !ok {
		return
	}
	offset := w.random.Int64N(e.size)
	got := make([]byte, min(w.someLength(), e.size-offset))
	w.tell("read %s %d+%d", e.path, offset, len(got))
	count, err := w.pool.FS().Read(*e.ino, got, offset)
	if err != nil {
		w.excuse(err, false)
		return
	}
	for rest := got; len(rest) > 0; {
		want := e.page(offset / pageSize)[offset%pageSize:]
		length := min(len(want), len(rest))
		if count != len(got) || !bytes.Equal(rest[:length], want[:length]) {
			w.failf("%s gave wrong bytes in page %d", e.path, offset/pageSize)
		}
		rest, offset = rest[length:], offset+int64(length)
	}
}

func (w *world) truncate() {
	if e, ok := w.pick(entry.isFile); ok {
		size := w.someOffset(e)
		w.tell("truncate %s %d", e.path, size)
		next, h := w.tree().edited(e.node, func(n *node) { n.truncate(size) }), w.tree().history()
		if len(h.snapshots) > 0 && size < e.size && size%pageSize != 0 && w.tight(pageSize+w.overhead()) {
			next = next.withHistory(func(h *history) { h.ragged = true })
		}
		w.apply(next, room(h.ragged && size > e.size), func(f *fs.FS) error { return f.Truncate(*e.ino, size, nil) })
	}
}

func (w *world) allocate() {
	e, ok := w.pick(entry.isFile)
	if !ok {
		return
	}
	offset, length := w.someOffset(e), w.someLength()
	a := choose(w, fs.Allocation{Zero: true, KeepSize: true}, fs.Allocation{Zero: true, KeepSize: true}, fs.Allocation{Reserve: true})
	if a.Reserve && w.tight(length+w.size/4) {
		return
	}
	w.tell("allocate %s %d+%d %+v", e.path, offset, length, a)
	next := w.tree().edited(e.node, func(n *node) {
		if a.Zero {
			n.punch(offset, offset+length)
		} else {
			n.truncate(max(n.size, offset+length))
		}
	})
	copies := len(w.tree().history().snapshots) > 0 && (offset%pageSize != 0 || length%pageSize != 0)
	w.apply(next, room(a.Reserve || copies), func(f *fs.FS) error { return f.Allocate(*e.ino, offset, length, a, nil) })
}

// download preallocates a file of several stripes, and fills some of it in no order. Other moves may go on with it.
func (w *world) download() {
	size := w.stripe*(4+w.random.Int64N(5)) + w.random.Int64N(w.stripe)
	path, ok := w.newPath()
	if !ok || size > 1<<20 || w.tight(size+w.size/4) {
		return
	}
	e, ok := w.makeNode(path, fileMode, "")
	if !ok {
		return
	}
	w.tell("preallocate %s %d", path, size)
	ok = w.apply(w.tree().edited(e.node, func(n *node) { n.truncate(size) }), needsRoom, func(f *fs.FS) error {
		return f.Allocate(*e.ino, 0, size, fs.Allocation{Reserve: true}, nil)
	})
	for pieces := w.random.IntN(8); ok && pieces > 0; pieces-- {
		ok = w.write(e, w.random.Int64N(size/pageSize)*pageSize, choose(w, pageSize, w.stripe/2, w.stripe))
		if w.oneIn(2) {
			w.fsync()
		}
	}
}

func (w *world) remove(e entry) {
	w.tell("remove %s", e.path)
	w.apply(w.tree().without(e.path), needsNoRoom, func(f *fs.FS) error {
		switch {
		case e.isOpen():
			f.Forget(*e.ino, 1)
			return nil
		case e.isDir():
			return f.Rmdir(w.place(e.path))
		}
		return f.Unlink(w.place(e.path))
	})
}

func (w *world) removeSomething() {
	if e, ok := w.pick(func(e entry) bool { return e.path != "" && !w.tree().hasChildren(e.path) }); ok {
		w.remove(e)
	}
}

func (w *world) rename(from entry, to string, mode fs.RenameMode) {
	w.tell("rename %s %s %d", from.path, to, mode)
	next := w.tree()
	if mode != fs.Exchange {
		next = next.without(to)
	}
	oldDir, oldName := w.place(from.path)
	newDir, newName := w.place(to)
	w.apply(next.exchanged(from.path, to), needsRoom, func(f *fs.FS) error { return f.Rename(oldDir, oldName, newDir, newName, mode) })
}

func (w *world) renameSomething() {
	from, ok := w.pick(hasName)
	to := w.somePath()
	old, taken := w.tree().find(to)
	switch {
	case !ok || within(to, from.path) || within(from.path, to) || taken && old.ino == from.ino:
	case taken && (old.isDir() != from.isDir() || w.tree().hasChildren(to)):
		w.rename(from, to, fs.Exchange)
	default:
		w.rename(from, to, fs.Replace)
	}
}

func (w *world) link() {
	e, found := w.pick(func(e entry) bool { return hasName(e) && !e.isDir() })
	if path, ok := w.newPath(); ok && found {
		w.tell("link %s %s", e.path, path)
		dir, name := w.place(path)
		w.apply(w.tree().with(path, e.node), needsRoom, func(f *fs.FS) error {
			_, err := f.Link(*e.ino, dir, name)
			if err == nil {
				f.Forget(*e.ino, 1)
			}
			return err
		})
	}
}

// keepOpen holds a file, and often takes its name.
func (w *world) keepOpen() {
	e, ok := w.pick(func(e entry) bool { return hasName(e) && e.isFile() })
	if !ok || len(w.tree()) >= mostEntries {
		return
	}
	path := fmt.Sprint(openPrefix, len(w.past))
	w.tell("open %s as %s", e.path, path)
	w.apply(w.tree().with(path, e.node), needsNoRoom, func(f *fs.FS) error {
		_, err := f.Ref(*e.ino)
		return err
	})
	if !w.oneIn(3) {
		w.remove(e)
	}
}

func (w *world) setAttribute() {
	e, ok := w.pick(func(e entry) bool { return e.isFile() || e.isDir() })
	if !ok {
		return
	}
	name := choose(w, "user.a", "user.b")
	w.tell("change an attribute of %s", e.path)
	switch _, has := e.xattrs[name]; {
	case w.oneIn(3):
		permissions := format.Mode(w.random.IntN(0o1000))
		w.apply(w.tree().edited(e.node, func(n *node) { n.mode = n.mode.Type() | permissions }), needsRoom, func(f *fs.FS) error {
			_, err := f.SetAttr(*e.ino, fs.Attributes{Permissions: &permissions}, root)
			return err
		})
	case has && w.oneIn(2):
		w.apply(w.tree().edited(e.node, func(n *node) { delete(n.xattrs, name) }), needsNoRoom, func(f *fs.FS) error {
			return f.RemoveXattr(*e.ino, name)
		})
	default:
		value := w.data(choose(w, int64(0), 20, 300, 5000))
		next := w.tree().edited(e.node, func(n *node) {
			if n.xattrs == nil {
				n.xattrs = map[string]string{}
			}
			n.xattrs[name] = string(value)
		})
		w.apply(next, needsRoom, func(f *fs.FS) error { return f.SetXattr(*e.ino, name, value, 0, root) })
	}
}

func (w *world) acknowledge(what string, sync func() error) {
	w.tell("%s", what)
	if err := sync(); err == nil {
		w.states = []tree{w.tree()}
	} else if w.tell("  gives %v", err); w.outage == noOutage {
		w.failf("%s: %v", what, err)
	}
}

func (w *world) fsync()      { w.acknowledge("fsync", w.pool.FS().Sync) }
func (w *world) checkpoint() { w.acknowledge("checkpoint", w.pool.Sync) }

// fillPool writes until it is refused.
func (w *world) fillPool() {
	const most = 3 << 20 // the model's memory grows with the square of that
	path, ok := w.newPath()
	if !ok || w.free() > most {
		return
	}
	e, ok := w.makeNode(path, fileMode, "")
	if !ok {
		return
	}
	w.crashIn *= 20
	w.checkpoint()
	// Work that moves data may change what fits.
	// So may a merge, while df shows nothing for want of room for the metadata.
	promised, steady, chunk := w.free(), !w.status().Busy && w.free() > 0, 16*int64(pageSize)
	harmed := w.harmed
	w.tell("fill the %d bytes that are free", promised)
	for at := int64(0); w.write(e, at, chunk); at += chunk {
		if w.keepUp(); at > 2*promised+w.size && steady {
			w.failf("df promised %d bytes, and %d fitted", promised, at)
		}
		if at > 2*most && !steady {
			w.remove(e) // every later probe would read it
			return
		}
	}
	// In a miniature pool, sums and tables take a share that df need not foresee.
	if e, _ = w.tree().find(path); e.size < promised*3/4-w.overhead() && steady && w.harmed == harmed && !w.tight(0) {
		w.failf("df promised %d bytes, and %d fitted", promised, e.size)
	}
	w.counts["pool filled"]++
}
