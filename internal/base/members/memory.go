package members

import "ecfs/internal/base/format"

// Errors is those of all kinds together.
func (m *Member) Errors() int64 {
	return m.ReadErrors.Load() + m.WriteErrors.Load() + m.ChecksumErrors.Load()
}

// isOut is whether the member has gone, or failed, unasked.
func (m *Member) isOut() bool {
	is := m.State()
	return !is.Attached && !is.Offline && is.Role != format.Retired
}

// Memory is what should outlast the mount.
func (m *Member) Memory() format.MemberMemory {
	m.set.mu.Lock()
	defer m.set.mu.Unlock()
	return format.MemberMemory{
		ReadErrors: m.ReadErrors.Load(), WriteErrors: m.WriteErrors.Load(), ChecksumErrors: m.ChecksumErrors.Load(),
		Scrubbed: m.Scrubbed.Load(), Absences: m.absences, Out: m.isOut(), Device: m.probe.Hardware,
	}
}

// Recall adds what earlier mounts have seen to what this one has so far.
func (m *Member) Recall(was format.MemberMemory) {
	m.set.mu.Lock()
	defer m.set.mu.Unlock()
	m.ReadErrors.Add(was.ReadErrors)
	m.WriteErrors.Add(was.WriteErrors)
	m.ChecksumErrors.Add(was.ChecksumErrors)
	m.Scrubbed.Store(was.Scrubbed)
	m.absences = was.Absences
	if m.isOut() && !was.Out {
		m.absences++
	}
	if m.link.Load() == nil {
		m.probe.Hardware = was.Device
	}
}
