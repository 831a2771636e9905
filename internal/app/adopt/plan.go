package adopt

import (
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"ecfs/internal/app/filecopy"
	"ecfs/internal/base/format"
	"ecfs/internal/pool/report"
)

// metadataBytes is about what a name and its inode take on each member, with the room to merge them.
const metadataBytes = 400

// survey is what a first walk found.
type survey struct {
	// links has all names of each file that has several. They move together, or a
	// run that is killed between two of them would leave two files.
	links map[identity][]name
	// needed is the space that the copies will take, and entries their number.
	needed, entries int64
	// drafts is the space of those that a dry run found, and begun says that the target has some copies already.
	drafts int64
	begun  bool
	// freed is the room that each source will give back.
	freed   map[*source]int64
	largest struct {
		name
		bytes int64
	}
}

// plan surveys the sources, and refuses unless all will fit.
func (m *mover) plan() error {
	m.links, m.freed = map[identity][]name{}, map[*source]int64{}
	m.oldDraft(nil)
	for _, s := range m.sources {
		for e := range s.walk() {
			if err := m.ctx.Err(); err != nil {
				return m.stopped(err)
			}
			m.count(e)
		}
	}
	return m.fit()
}

// oldDraft takes back the space of one that a killed run left in a folder.
func (m *mover) oldDraft(folder path) {
	at, st, err := m.target.ahead.stat(append(slices.Clip(folder), draftName))
	switch {
	case err != nil:
	case m.DryRun:
		m.drafts += st.Blocks * 512
	default:
		dropDraft(at.Dir)
		_ = m.Pool.Sync() // the next call to the pool fails too
	}
}

func (m *mover) count(e *entry) {
	switch {
	case e.passed != "":
		m.report.PassedOver = append(m.report.PassedOver, Left{e.String(), e.passed})
		return
	case e.err != nil:
		m.report.Left = append(m.report.Left, Left{e.String(), filecopy.Cause(e.err).Error()})
		return
	case e.leaving:
		return
	}
	rival, has := m.rival(e.name)
	if has && !alike(rival, e.st) {
		m.report.Left, e.skip = append(m.report.Left, Left{e.String(), errDiffers.Error()}), true
		return
	}
	m.entries++
	if isDir(e.st) {
		if _, _, counted := e.inEarlier(); !counted {
			m.oldDraft(e.path)
		}
		return
	}
	m.begun = m.begun || has
	m.report.Files++
	names := 1
	if e.st.Nlink > 1 {
		m.links[identityOf(e.st)] = append(m.links[identityOf(e.st)], e.name)
		names = len(m.links[identityOf(e.st)])
	}
	if uint64(names) == uint64(e.st.Nlink) { //nolint:unconvert // its type differs between processors
		m.freed[e.source] += e.st.Blocks * 512
	}
	if names > 1 || !isRegular(e.st) {
		return
	}
	m.report.Bytes += e.st.Size
	if !has {
		bytes := dataBytes(e)
		m.needed += bytes
		if bytes > m.largest.bytes {
			m.largest.name, m.largest.bytes = e.name, bytes
		}
	}
}

// rival is what the target has at a path, or else the first of the earlier sources that has anything there.
func (m *mover) rival(n name) (unix.Stat_t, bool) {
	if _, st, err := m.target.ahead.stat(n.path); err == nil {
		return st, true
	}
	_, st, has := n.inEarlier()
	return st, has
}

func (n name) inEarlier() (filecopy.Spot, unix.Stat_t, bool) {
	for _, s := range n.source.earlier {
		if at, st, err := s.ahead.stat(n.path); err == nil {
			return at, st, true
		}
	}
	return filecopy.Spot{}, unix.Stat_t{}, false
}

// dataBytes leaves out the holes. A file that takes little room may also be compressed, so it asks.
func dataBytes(e *entry) int64 {
	if e.st.Blocks*512 >= e.st.Size {
		return format.Padded(e.st.Size)
	}
	file, err := e.at.Open(unix.O_RDONLY)
	if err != nil {
		return 0
	}
	defer file.Close()
	var bytes, at, end int64
	for err == nil {
		bytes += format.Padded(end - at)
		at, err = file.Seek(end, unix.SEEK_DATA)
		if err == nil {
			end, err = file.Seek(at, unix.SEEK_HOLE)
		}
	}
	return bytes
}

const makeRoom = `Add a disk with "ecfs add", delete something, or adopt only a part. Nothing was moved`

// fit asks what the pool will have when the sources are gone. A file and its copy
// exist together for a moment, so the largest must fit either first or last.
func (m *mover) fit() error {
	status, err := m.Pool.Status()
	if err != nil {
		return err
	}
	more := map[string]int64{}
	for _, member := range status.Members {
		more[member.Path] = -m.entries * metadataBytes
	}
	for s, bytes := range m.freed {
		more[s.member] += bytes
	}
	atEnd, err := m.Pool.FreeIf(more)
	atEnd += m.drafts
	m.report.FreeBytes = atEnd - m.needed
	switch {
	case err != nil:
		return err
	case m.needed > atEnd:
		return fmt.Errorf("the files take %s, and with its parity the pool will hold only %s more when they have left the disks. %s",
			report.Size(m.needed), report.Size(atEnd), makeRoom)
	case m.largest.bytes <= status.Bytes.Free+m.drafts:
		return nil
	case status.Bytes.Free+m.drafts == 0 && !m.begun:
		return errors.New("the pool has no room to begin with: a file is deleted only after it is copied. " + makeRoom)
	}
	more[m.largest.source.member] -= m.largest.bytes
	beforeLast, err := m.Pool.FreeIf(more)
	if err == nil && m.needed > beforeLast+m.drafts {
		return fmt.Errorf("%s takes %s, and there will never be room for it and its copy together. %s", m.largest.name, report.Size(m.largest.bytes), makeRoom)
	}
	return err
}
