package members

import (
	"errors"

	"ecfs/internal/disk"
)

// MinSize is the smallest filesystem that can be a member, in bytes: what is
// left of a 64 MiB disk.
const MinSize = 40 << 20

// ballastName takes up room that is given up when someone else fills the
// filesystem, so that writes that were accepted can still be committed.
const ballastName = "journal/ballast"

// Allowance is the bytes that a member of this size sets aside for each of three
// things: its journal, its ballast, and slack for rewriting and for the
// filesystem's own use.
func Allowance(size int64) int64 {
	return min(max(size/64, 64<<10), 64<<20) &^ (4<<10 - 1)
}

// TakeRoom preallocates the named journal and the ballast, where the member's
// filesystem can do that and has the room.
func (m *Member) TakeRoom(journal string) error {
	v := m.View()
	size := Allowance(v.Size)
	if v.Ballast {
		return nil
	}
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
	m.setBallast(true)
	return nil
}

// FindBallast notes whether the ballast is there, without writing.
func (m *Member) FindBallast() {
	size, err := m.Disk().Size(ballastName)
	m.setBallast(err == nil && size > 0)
}

func (m *Member) dropBallast() bool {
	m.setBallast(false)
	return m.Disk().Remove(ballastName) == nil
}

func (m *Member) setBallast(has bool) {
	m.set.mu.Lock()
	defer m.set.mu.Unlock()
	m.ballast = has
}
