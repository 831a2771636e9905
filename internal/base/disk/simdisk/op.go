package simdisk

import (
	"fmt"
	"slices"
)

// Kind is the method of disk.Host or disk.Disk that an operation belongs to.
type Kind uint8

// The kinds of operation.
const (
	Look Kind = iota
	Make
	Open
	Read
	Prefetch
	Size
	List
	Write
	Sync
	Allocate
	Punch
	Remove
	kinds
)

func (k Kind) String() string {
	return [kinds]string{"look", "make", "open", "read", "prefetch", "size", "list",
		"write", "sync", "allocate", "punch", "remove"}[k]
}

// Changes is whether operations of this kind on a disk.Disk change what it holds.
func (k Kind) Changes() bool { return k >= Write && k != Sync }

// Op is one operation. A Sync is one for each of its names, and a Punch or
// Prefetch one for each of its runs.
type Op struct {
	Path           string // of the member, as it was opened
	Kind           Kind
	Name           string
	Offset, Length int64
}

func (op Op) String() string {
	text := op.Kind.String() + " " + op.Path
	if op.Name != "" {
		text += " " + op.Name
	}
	if op.Length != 0 {
		text += fmt.Sprintf(" %d+%d", op.Offset, op.Length)
	}
	return text
}

// Fate is what becomes of an operation. One that does not apply to its kind counts as Fine.
type Fate uint8

const (
	// Fine lets it run.
	Fine Fate = iota
	// Fail gives EIO. A part of a Write may land. A Sync loses the file's
	// unsynced blocks, yet Cached reads show them until the cache is dropped,
	// and the next Sync succeeds.
	Fail
	// Full is like Fail with disk.ErrFull, for Make, Write, Allocate and Sync.
	Full
	// Hang gives disk.ErrTimeout. A Disk is then Busy until Machine.Land runs
	// the operation, on the caller's buffers as they are by then.
	Hang
	// Drop makes a Write succeed without storing its bytes.
	Drop
	// Misdirect makes a Write succeed at another block of its file.
	Misdirect
	// Cut is Machine.PowerCut during the operation: a change reaches the page
	// cache first, and a Sync does nothing.
	Cut
	// Short gives disk.ErrShortage, and does nothing.
	Short
	fates
)

func (f Fate) String() string {
	return [fates]string{"fine", "fail", "full", "hang", "drop", "misdirect", "cut", "short"}[f]
}

func (f Fate) appliesTo(k Kind) bool {
	switch f {
	case Full:
		return k == Make || k == Write || k == Allocate || k == Sync
	case Drop, Misdirect:
		return k == Write
	default:
		return true
	}
}

// Faults counts what has happened to a machine.
type Faults struct {
	// Fates counts operations by Fate.
	Fates [fates]int
	// FailedReads, FailedWrites and FailedSyncs are those of their kind whose fate was Fail.
	FailedReads, FailedWrites, FailedSyncs int
	// NoSpace counts operations that found their filesystem really full.
	NoSpace int
	// These count calls, by the test or by Cut.
	PowerCuts, Kills, Unplugs, Unmounts, Rots int
	// These count the unsynced changes that did not survive whole.
	LostBlocks, TornBlocks, LostLengths, LostEntries int
}

// OnOp sets the hook that decides each operation's fate, or none if nil. The
// hook runs before the operation, on its goroutine, and may call the machine.
func (m *Machine) OnOp(hook func(Op) Fate) {
	defer m.lock()()
	m.onOp = hook
}

// Faults gives the counts so far.
func (m *Machine) Faults() Faults {
	defer m.lock()()
	return m.faults
}

// TraceHash sums up every operation so far, with its fate, in order. The bytes moved are no part of it.
func (m *Machine) TraceHash() uint64 {
	defer m.lock()()
	return m.hash
}

// StartTrace keeps a line for each operation from now on, and forgets earlier lines.
func (m *Machine) StartTrace() {
	defer m.lock()()
	m.tracing, m.lines = true, nil
}

// Trace gives the lines since StartTrace, such as "write /d0 journal/1 4096+8192" or "sync /d0 label: fail".
func (m *Machine) Trace() []string {
	defer m.lock()()
	return slices.Clone(m.lines)
}

// Strays gives the changes that were tried on the bare directories under mount points.
func (m *Machine) Strays() []Op {
	defer m.lock()()
	return slices.Clone(m.strays)
}

// ask puts an operation to the hook. The machine is unlocked meanwhile, so anything may have changed.
func (m *Machine) ask(op Op) Fate {
	hook := m.onOp
	if hook == nil {
		return Fine
	}
	m.mu.Unlock()
	defer m.mu.Lock()
	if fate := hook(op); fate.appliesTo(op.Kind) {
		return fate
	}
	return Fine
}

func (m *Machine) record(op Op, fate Fate) {
	m.faults.Fates[fate]++
	switch {
	case fate != Fail:
	case op.Kind == Read:
		m.faults.FailedReads++
	case op.Kind == Write:
		m.faults.FailedWrites++
	case op.Kind == Sync:
		m.faults.FailedSyncs++
	}
	m.hash = mixText(mixText(m.hash, op.Path), op.Name)
	for _, word := range [...]int64{int64(op.Kind), op.Offset, op.Length, int64(fate)} {
		m.hash = mix(m.hash, uint64(word))
	}
	if m.tracing {
		line := op.String()
		if fate != Fine {
			line += ": " + fate.String()
		}
		m.lines = append(m.lines, line)
	}
}

// mix is a step of a hash that, unlike hash/maphash, is the same in every process.
func mix(hash, word uint64) uint64 {
	hash = (hash ^ word + 1) * 0x9e3779b97f4a7c15
	return hash ^ hash>>32
}

func mixText(hash uint64, text string) uint64 {
	for i := range len(text) {
		hash = mix(hash, uint64(text[i]))
	}
	return mix(hash, uint64(len(text)))
}
