package fs

import (
	"errors"

	"ecfs/fs/past"
	"ecfs/internal/base/format"
)

// Send gives emit the records that make a snapshot of its base, which is nil for
// an empty tree. It leaves out those before a position, and reads no data for them.
// A record is valid during the call only. Once either is deleted, the error is ESTALE.
func (f *FS) Send(base, s *past.Snapshot, from format.StreamPosition, emit func(*format.StreamRecord) error) error {
	x := sender{delta: f.delta(base, s), view: f.View(s), from: from, emit: emit, buf: make([]byte, format.StreamElements.Bytes())}
	for i, visit := range []func(*difference) error{x.unname, x.inodes, x.name} {
		var first Ino
		switch pass := uint8(i + 1); {
		case pass < from.Pass, pass == 1 && base == nil:
			continue
		case pass == from.Pass:
			first = from.Ino
		}
		walk := x.walk
		x.onlyNames = i != 1
		if i == 0 { // new directories have lost nothing
			walk = x.walkOld
		}
		if err := walk(first, visit); err != nil {
			return err
		}
	}
	return emit(&format.StreamRecord{Kind: format.EndRecord})
}

type sender struct {
	*delta
	view     *FS
	from, at format.StreamPosition
	emit     func(*format.StreamRecord) error
	buf      []byte
	done     format.Elements // of the current file
}

func (x *sender) put(r format.StreamRecord) error {
	_, x.at = x.at.Around(&r)
	if x.at.Compare(x.from) <= 0 {
		return nil
	}
	return x.emit(&r)
}

func (x *sender) unname(d *difference) error {
	if d.part != format.BucketPart {
		return nil
	}
	lost, _, err := d.names()
	for i := 0; i < len(lost) && err == nil; i++ {
		err = x.put(format.StreamRecord{Kind: format.UnnameRecord, Ino: d.ino, Name: lost[i].Name})
	}
	return err
}

func (x *sender) name(d *difference) error {
	if d.part != format.BucketPart {
		return nil
	}
	_, gained, err := d.names()
	for i := 0; i < len(gained) && err == nil; i++ {
		err = x.put(format.StreamRecord{Kind: format.NameRecord, Ino: d.ino, Name: gained[i].Name, Child: gained[i].Ino})
	}
	return err
}

func (x *sender) inodes(d *difference) error {
	x.view.live().requests.Add(1)
	switch {
	case d.is == nil: // it goes with its last name
	case d.part == format.InodePart:
		x.done = 0
		return x.put(format.StreamRecord{Kind: format.InodeRecord, Ino: d.ino, Inode: *d.is})
	case d.part == format.ExtentPart:
		return x.extent(d)
	case d.part == format.XattrPart && d.has:
		return x.put(format.StreamRecord{Kind: format.XattrRecord, Ino: d.ino, Name: format.XattrName(d.key), Data: d.new})
	case d.part == format.XattrPart:
		return x.put(format.StreamRecord{Kind: format.UnxattrRecord, Ino: d.ino, Name: format.XattrName(d.key)})
	}
	return nil
}

func (x *sender) extent(d *difference) error {
	hole, data, err := x.contents(d, x.done)
	x.done = format.ExtentEnd(d.key)
	if hole.Span.Count > 0 && err == nil {
		err = x.put(format.StreamRecord{Kind: format.HoleRecord, Ino: d.ino, Start: hole.from, Count: hole.Span.Count})
	}
	if data.Span.Count == 0 || err != nil {
		return err
	}
	var stream format.Span
	if data.Span.Count.Bytes() >= streamSize {
		stream = data.Span
	}
	start := data.from
	if whole, _ := x.at.Around(&format.StreamRecord{Kind: format.DataRecord, Ino: d.ino}); whole.Compare(x.from) < 0 {
		whole.Done = x.from.Done
		if whole != x.from {
			return nil
		}
		start = max(start, format.Elements(x.from.Done))
	}
	for at := start; at < data.to() && err == nil; at += format.StreamElements {
		err = x.data(d, data.clip(at, at+format.StreamElements), stream)
	}
	return err
}

// data sends what can be read of a part of an extent, and says that the rest is lost.
func (x *sender) data(d *difference, e extent, stream format.Span) error {
	pages := x.buf[:e.Span.Count.Bytes()]
	r := format.StreamRecord{Kind: format.LostRecord, Ino: d.ino, Start: e.from, Count: e.Span.Count}
	if !e.HasElements() {
		return x.put(r)
	}
	switch err := x.view.origin.unlessGone(failure(x.view.store.Read(e.Span, pages, stream))); {
	case err == nil:
		r.Kind, r.Data = format.DataRecord, pages[:min(int64(len(pages)), max(1, d.is.Size-e.from.Bytes()))]
	case !errors.Is(err, format.ErrLost):
		return err
	case e.Span.Count > 1:
		middle := e.from + e.Span.Count/2
		if err := x.data(d, e.clip(0, middle), format.Span{}); err != nil {
			return err
		}
		return x.data(d, e.clip(middle, e.to()), format.Span{})
	}
	return x.put(r)
}
