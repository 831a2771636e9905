package column

import (
	"errors"
	"io/fs"
	"path"
	"slices"
	"syscall"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
)

// prefetchRuns is how many separate runs on a member are worth announcing first.
const prefetchRuns = 4

// Holder is the directory of a Local shelf.
type Holder interface {
	Disk() disk.Disk
	// ReadFailed is told of each read that fails.
	ReadFailed(error)
}

// Local is a Shelf on this machine.
type Local struct{ Holder }

// Read implements Shelf.
func (s Local) Read(parts []Part, how disk.Access) Tally {
	tally := s.readElements(parts, how)
	for i := range parts {
		p := &parts[i]
		if p.Sums == nil {
			page := s.readPage(p, disk.Cached)
			if page != nil && p.Column.Digest(p.Region, page) == p.Digest {
				p.Sums = page
			}
		}
		for j, element := range p.Elements {
			if element == nil || p.Column.Vouches(p.Sums, p.Indexes[j], element) {
				continue
			}
			p.Elements[j] = nil
			if p.Sums != nil && p.Column.SumAt(p.Sums, p.Indexes[j]) != 0 {
				tally.Wrong++
			}
		}
	}
	return tally
}

// Peek implements Shelf.
func (s Local) Peek(parts []Part, how disk.Access) Tally {
	for i := range parts {
		if parts[i].Sums == nil {
			parts[i].Sums = s.readPage(&parts[i], how)
		}
	}
	return s.readElements(parts, how)
}

func (s Local) readPage(p *Part, how disk.Access) format.SumPage {
	page := p.Column.NewPage()
	if s.read(p.Column.file(true), p.Region*int64(len(page)), [][]byte{page}, how) != nil {
		return nil
	}
	return page
}

func (s Local) read(name string, offset int64, buffers [][]byte, how disk.Access) error {
	err := s.Disk().Read(name, offset, buffers, how)
	if err != nil {
		s.ReadFailed(err)
	}
	return err
}

// stretch is adjacent elements of a file, which may be of several parts.
type stretch struct {
	name  string
	start format.Elements
	slots []*[]byte
}

func (s Local) readElements(parts []Part, how disk.Access) (tally Tally) {
	var all []stretch
	for _, p := range parts {
		tally.Read += format.Elements(len(p.Indexes))
		for i, index := range p.Indexes {
			name, last := p.Column.file(false), len(all)-1
			if last < 0 || all[last].start+format.Elements(len(all[last].slots)) != index || all[last].name != name {
				all, last = append(all, stretch{name: name, start: index}), last+1
			}
			all[last].slots = append(all[last].slots, &p.Elements[i])
		}
	}
	if len(all) >= prefetchRuns && how == disk.Cached {
		s.announce(all)
	}
	for _, run := range all {
		tally.Spoiled = !s.readStretch(run, how) || tally.Spoiled
	}
	return tally
}

func (s Local) announce(all []stretch) {
	var hints []disk.Run
	for i, run := range all {
		hints = append(hints, disk.Run{Offset: run.start.Bytes(), Length: format.Elements(len(run.slots)).Bytes()})
		if i+1 == len(all) || all[i+1].name != run.name {
			s.Disk().Prefetch(run.name, hints)
			hints = nil
		}
	}
}

// readStretch narrows a read error down, so that a bad sector erases one element. It reports whether there was none.
func (s Local) readStretch(run stretch, how disk.Access) bool {
	buffers := make([][]byte, len(run.slots))
	for i, slot := range run.slots {
		buffers[i] = *slot
	}
	err := s.read(run.name, run.start.Bytes(), buffers, how)
	if err == nil {
		return true
	}
	ofTheWhole := slices.ContainsFunc([]error{disk.ErrTimeout, disk.ErrGone, disk.ErrFenced, disk.ErrShortage, fs.ErrNotExist},
		func(kind error) bool { return errors.Is(err, kind) })
	if half := len(run.slots) / 2; half > 0 && !ofTheWhole {
		s.readStretch(stretch{run.name, run.start, run.slots[:half]}, how)
		s.readStretch(stretch{run.name, run.start + format.Elements(half), run.slots[half:]}, how)
		return false
	}
	for _, slot := range run.slots {
		*slot = nil
	}
	return false
}

// Write implements Shelf.
func (s Local) Write(runs []Run, how disk.Access) error {
	for _, run := range runs {
		if slices.ContainsFunc(run.Blocks, func(b []byte) bool { return len(b) != format.ElementSize }) {
			panic("column: a block to be written is not one element long")
		}
		if err := s.Disk().Write(run.Column.file(run.Sums), run.Start.Bytes(), run.Blocks, how); err != nil {
			return err
		}
	}
	return nil
}

func (f File) name() string {
	c := Column{files: fileNames(f.Column)}
	return c.file(f.Sums)
}

// Sync implements Shelf.
func (s Local) Sync(files []File) error {
	if len(files) == 0 {
		return nil
	}
	names := make([]string, len(files))
	for i, f := range files {
		names[i] = f.name()
	}
	return s.Disk().Sync(names...)
}

// Free implements Shelf. It syncs what was freed, since the room is about to be promised again.
func (s Local) Free(holes []Hole, files []File) error {
	var changed []string
	for _, f := range files {
		if err := s.Disk().Remove(f.name()); err != nil {
			return err
		}
		changed = append(changed, path.Dir(f.name()))
	}
	var runs []disk.Run
	for i, h := range holes {
		runs = append(runs, disk.Run{Offset: h.Start.Bytes(), Length: h.Count.Bytes()})
		if i+1 < len(holes) && holes[i+1].Column == h.Column {
			continue
		}
		switch err := s.Disk().Punch(h.Column.file(false), runs); {
		case err == nil:
			changed = append(changed, h.Column.file(false))
		case !errors.Is(err, errors.ErrUnsupported) && !errors.Is(err, fs.ErrNotExist):
			return err
		}
		runs = nil
	}
	slices.Sort(changed)
	for _, name := range slices.Compact(changed) {
		// A member that was rebuilt may never have had the directory.
		if err := s.Disk().Sync(name); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// List implements Shelf.
func (s Local) List() (files []File, err error) {
	dirs, err := s.Disk().List(disk.ColumnsDir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, dir := range dirs {
		dir = path.Join(disk.ColumnsDir, dir)
		names, listErr := s.Disk().List(dir)
		if listErr != nil && !errors.Is(listErr, syscall.ENOTDIR) {
			return nil, listErr
		}
		for _, name := range names {
			if id, sums, ok := parseName(path.Join(dir, name)); ok {
				files = append(files, File{id, sums})
			}
		}
	}
	return files, err
}
