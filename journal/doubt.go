package journal

import (
	"slices"

	"ecfs/internal/base/format"
	"ecfs/internal/base/state"
)

// A record proves that its parent reached all members on the record's own list.
// Where that list is shorter than the parent's, it does not prove that the
// parent stays: a recovery that meets none of the record's holders, but the
// members that it left out, may drop the parent. That is why nothing is
// acknowledged before such a record is complete. If it never was, it must not
// bring the parent back, since the recovery has written over other copies of that.

// formality gives the last record if it follows another, and only says who takes
// part from there on: the start of an epoch, or the commit after a member failed.
func (s *scan) formality() (record, bool) {
	if len(s.records) < 2 {
		return record{}, false
	}
	last := s.records[len(s.records)-1]
	return last, last.Epoch != last.Parent.Epoch || len(last.Batch) == 0
}

// withdraw makes the last record count for nothing.
func (s *scan) withdraw() {
	s.withdrawn, s.records = s.end(), s.records[:len(s.records)-1]
}

// withdrawOvertaken withdraws the formalities whose parents a recovery has dropped, or was free to.
func withdrawOvertaken(scans []*scan, known Known) {
	overtaken := slices.DeleteFunc(slices.Clone(scans), func(s *scan) bool {
		last, ok := s.formality()
		short := ok && last.Short && known.Parted
		return !short && (s.last() == known.Witnessed || !s.overtaken(scans))
	})
	for _, s := range overtaken {
		s.withdraw()
	}
}

// overtaken is whether the member's last record is a formality, and a member
// that once had its parent has it no more. Damage can look the same, so those
// that lack the parent must also be as many as those that hold the record.
func (s *scan) overtaken(scans []*scan) bool {
	last, ok := s.formality()
	if !ok {
		return false
	}
	holding, lacking, lost := 0, 0, false
	for _, other := range scans {
		switch {
		case other.has(last.At()) && other.complete() != last.Parent:
			return false // it is known to be complete
		case other.has(last.At()):
			holding++
		case other.copies > 0 && !other.has(last.Parent) && other.last().Commit+1 >= last.Parent.Commit:
			lacking, lost = lacking+1, lost || slices.Contains(last.In, other.member.ID)
		}
	}
	return lost && lacking >= holding
}

// withdrawIfLeft is withdrawOvertaken for a member that returns to a running pool.
// Had its formality been complete, every member on that list would know of the parent.
// Nor has anything been acknowledged on a list that was too short.
func (j *Journal) withdrawIfLeft(s *scan) {
	last, ok := s.formality()
	if ok && (last.Short || slices.ContainsFunc(j.current(), func(id format.MemberID) bool { return slices.Contains(last.In, id) })) {
		s.withdraw()
	}
}

// isShort is whether some members are too few to keep another writer out. A record says so
// itself, since whoever meets it later may know only a roster that has changed since.
func (j *Journal) isShort(in []format.MemberID) bool {
	view := j.set.View()
	return view.OnHosts && !view.Quorate(func(m state.Member) bool { return slices.Contains(in, m.ID) })
}
