package format

import (
	"encoding/binary"
	"time"
)

// These records are what a pool remembers for its owner. Nothing else depends
// on them, so a release that does not know them may leave them out of date.

// HistoryEntry is one thing that was asked of a pool, or happened to it.
type HistoryEntry struct {
	Time Timestamp
	// Member is a path, or empty.
	Event, Member, Text string
}

func (e *HistoryEntry) fields(c *codec) {
	e.Time.fields(c)
	text(c, &e.Event)
	text(c, &e.Member)
	text(c, &e.Text)
}

// HistoryKey holds a HistoryEntry.
func HistoryKey(serial Counter) []byte {
	return binary.BigEndian.AppendUint64([]byte("Kh"), uint64(serial))
}

// NextHistoryKey holds a Counter: the serial of the next entry.
func NextHistoryKey() []byte { return []byte("Kn") }

// Device tells a disk from the others in its case. What is not known is empty.
type Device struct{ Name, Model, Serial, UUID, Label string }

// MemberMemory is what has been seen of one member.
type MemberMemory struct {
	ReadErrors, WriteErrors, ChecksumErrors int64
	// Scrubbed is how many of those had been counted when a scrub last finished.
	Scrubbed int64
	Absences int64
	// Out says that the last of those has not ended.
	Out    bool
	Device Device
}

func (m *MemberMemory) fields(c *codec) {
	for _, count := range []*int64{&m.ReadErrors, &m.WriteErrors, &m.ChecksumErrors, &m.Scrubbed, &m.Absences} {
		number(c, count)
	}
	flag(c, &m.Out)
	for _, word := range []*string{&m.Device.Name, &m.Device.Model, &m.Device.Serial, &m.Device.UUID, &m.Device.Label} {
		text(c, word)
	}
}

// MemberMemoryKey holds a MemberMemory.
func MemberMemoryKey(id MemberID) []byte {
	return binary.BigEndian.AppendUint64([]byte("Km"), uint64(id))
}

// ScrubState is how far a scrub has come.
type ScrubState uint8

// The states of a pool's latest scrub.
const (
	NoScrub ScrubState = iota
	ScrubRunning
	ScrubPaused
	ScrubFinished
	ScrubCancelled
)

// UnderWay is whether it has begun and not ended.
func (s ScrubState) UnderWay() bool { return s == ScrubRunning || s == ScrubPaused }

// Scrub is a pool's latest. Its counts are bytes.
type Scrub struct {
	State                       ScrubState
	Done, Total, Repaired, Lost int64
	Took                        time.Duration
	// MetadataDone and Next say where it goes on.
	MetadataDone bool
	Next         RegionID
	// Finished is when any scrub last did, or zero. Rested is when one last
	// ended in either way, or before that when the pool began to keep this record.
	Finished, Rested Timestamp
}

func (s *Scrub) fields(c *codec) {
	number(c, &s.State)
	for _, count := range []*int64{&s.Done, &s.Total, &s.Repaired, &s.Lost} {
		number(c, count)
	}
	number(c, &s.Took)
	flag(c, &s.MetadataDone)
	number(c, &s.Next.Group)
	number(c, &s.Next.Generation)
	number(c, &s.Next.Number)
	s.Finished.fields(c)
	s.Rested.fields(c)
	c.require(s.State <= ScrubCancelled)
}

// ScrubKey holds the Scrub.
func ScrubKey() []byte { return []byte("Ks") }

// Rebuild is what a pool's latest has cost, in bytes and time.
type Rebuild struct {
	// Begun is false until there has been one.
	Begun                      bool
	Rebuilt, Read, Transferred int64
	Took                       time.Duration
}

func (r *Rebuild) fields(c *codec) {
	flag(c, &r.Begun)
	number(c, &r.Rebuilt)
	number(c, &r.Read)
	number(c, &r.Transferred)
	number(c, &r.Took)
}

// RebuildKey holds the Rebuild.
func RebuildKey() []byte { return []byte("Kr") }
