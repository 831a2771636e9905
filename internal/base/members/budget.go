package members

import (
	"errors"
	"io/fs"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
)

// ballastName takes up room that is given up when someone else fills the
// filesystem, so that writes that were accepted can still be committed.
const ballastName = "journal/ballast"

// Allowance is the bytes that a member of this size sets aside for each of three
// things: its journal, its ballast, and slack for rewriting and for the
// filesystem's own use.
func Allowance(size int64) int64 {
	return min(max(size/64, 64<<10), 64<<20) &^ (4<<10 - 1)
}

// Cramped is whether the member's filesystem had less than its slack left when it was last seen.
func (m *Member) Cramped() bool {
	v := m.View()
	return v.Free < Allowance(v.Size)
}

// TakeRoom preallocates the named journal and the ballast, where the member's
// filesystem can do that and has the room.
func (m *Member) TakeRoom(journal string) error {
	m.probePunch()
	v := m.View()
	size := Allowance(v.Size)
	if v.Ballast {
		return nil
	}
	logged, _ := m.Disk().Size(journal) // one that is missing takes no room
	m.set.mu.Lock()
	m.logged = min(logged, size)
	m.set.mu.Unlock()
	if had, err := m.Disk().Size(ballastName); err != nil || had < size {
		if v.Free < 3*size {
			return nil
		}
		for _, name := range []string{journal, ballastName} {
			if err := m.Disk().Allocate(name, size); errors.Is(err, errors.ErrUnsupported) || errors.Is(err, disk.ErrFull) {
				return m.Disk().Remove(ballastName)
			} else if err != nil {
				return err
			}
		}
	}
	// Or else a power cut could take the room away, when it cannot be had again.
	// Room that was found may have been taken by a process that was killed.
	m.Settle(journal, ballastName)
	m.setBallast(true)
	return nil
}

// ShrinkJournal gives back what an emptied journal of this length took beyond its
// allowance. The next large commit needs that room again, and looks for it among the free.
func (m *Member) ShrinkJournal(journal string, length int64) error {
	size := Allowance(m.View().Size)
	if length <= size {
		return nil
	}
	switch err := m.Disk().Punch(journal, []disk.Run{{Offset: size, Length: length - size}}); {
	case errors.Is(err, errors.ErrUnsupported) || errors.Is(err, disk.ErrFull) || errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	}
	return m.Disk().Sync(journal)
}

// probePunch tries a hole beyond the end of the label, where it changes nothing.
func (m *Member) probePunch() {
	if l := m.link.Load(); !l.probed {
		l.probed = true
		err := m.Disk().Punch(disk.LabelName, []disk.Run{{Offset: format.MaxLabelSize, Length: format.ElementSize}})
		m.set.mu.Lock()
		defer m.set.mu.Unlock()
		m.solid = errors.Is(err, errors.ErrUnsupported)
	}
}

// FindBallast notes whether the ballast is there, without writing.
func (m *Member) FindBallast() {
	size, err := m.Disk().Size(ballastName)
	m.setBallast(err == nil && size > 0)
}

// Insist runs a write that can be repeated, giving up the ballast if that is what it takes.
func (m *Member) Insist(write func() error) error {
	err := write()
	if errors.Is(err, disk.ErrFull) {
		if m.setBallast(false); m.Disk().Remove(ballastName) == nil {
			return write()
		}
	}
	return err
}

func (m *Member) setBallast(has bool) {
	m.set.mu.Lock()
	defer m.set.mu.Unlock()
	m.ballast = has
}
