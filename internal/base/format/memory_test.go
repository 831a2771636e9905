package format

import "testing"

func FuzzHistoryEntry(f *testing.F) {
	fuzzRecord(f, HistoryEntry{Timestamp{-1, 2}, "command", "/\xff", "clear"}, func(e *HistoryEntry) bool { return e.Time.Nanos < 1e9 })
}

func FuzzMemberMemory(f *testing.F) {
	sample := MemberMemory{1, 2, 3, 4, 5, true, Device{"/dev/sda1", "model", "serial", "uuid", "label"}}
	fuzzRecord(f, sample, func(m *MemberMemory) bool { return m.ReadErrors >= 0 && m.Absences >= 0 })
}

func FuzzScrub(f *testing.F) {
	sample := Scrub{ScrubPaused, 1, 2, 3, 4, 5, true, RegionID{LayoutID{6, 7}, 8}, Timestamp{9, 10}, Timestamp{11, 12}}
	fuzzRecord(f, sample, func(s *Scrub) bool { return s.State <= ScrubCancelled && s.Took >= 0 })
}

func FuzzRebuild(f *testing.F) {
	fuzzRecord(f, Rebuild{true, 1, 2, 3, 4}, func(r *Rebuild) bool { return r.Took >= 0 })
}
