package members

import (
	"errors"
	"io/fs"
)

// Settle syncs those of these files that exist, before they are verified. A
// repair that a killed process or a late call left unsynced reads as good, even
// past the page cache, and yet a power cut could undo it.
func (m *Member) Settle(names ...string) {
	if m.set.ReadOnly {
		return
	}
	for _, name := range names {
		if err := m.Disk().Sync(name); err != nil && !errors.Is(err, fs.ErrNotExist) {
			m.Fail(err)
			return
		}
	}
}
