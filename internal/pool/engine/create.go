package engine

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"ecfs/coding"
	"ecfs/fs"
	"ecfs/internal/base/format"
	"ecfs/internal/base/index"
	"ecfs/internal/base/members"
	"ecfs/internal/base/meta"
	"ecfs/internal/pool/repair"
	"ecfs/internal/pool/report"
	"ecfs/journal"
	"ecfs/stripe"
)

// ErrUsage marks a request that is wrong whatever the disks hold.
var ErrUsage = errors.New("wrong usage")

// usageError is ErrUsage in other words.
type usageError struct{ error }

func (e usageError) Is(target error) bool { return target == ErrUsage }
func (e usageError) Unwrap() error        { return e.error }

// Create makes a pool. It writes nothing unless all of it can be made.
func Create(o CreateOptions) (_ report.Created, err error) {
	parity := 2
	if len(o.Members) <= 3 {
		parity = 1
	}
	shape, code, err := repair.ShapeFor(len(o.Members), o.Shape.Data, cmp.Or(o.Shape.Parity, parity), cmp.Or(o.Shape.Code, "diagonal"))
	if err != nil {
		return report.Created{}, usageError{err}
	}
	m := newMachine(o.Machine, 0)
	defer m.closeHost()
	set := members.New(m.config(false, nil), format.PoolID(m.Random()))
	candidates, err := set.Vet(slices.Concat(o.Members, o.Spares), false)
	if err != nil {
		return report.Created{}, err
	}
	defer func() {
		for _, member := range set.All() {
			if err != nil {
				_ = member.Erase() // the first error is the one to tell
			}
		}
		set.Close()
	}()
	for i, c := range candidates {
		role := format.Active
		if i >= len(o.Members) {
			role = format.Spare
		}
		if _, err := set.Enlist(c, format.MemberID(m.Random()), role); err != nil {
			return report.Created{}, err
		}
	}
	store, err := m.firstCommit(set, shape)
	if err != nil {
		return report.Created{}, err
	}
	_, free := store.Space()
	return report.Created{
		Pool: set.Pool.String(), Code: shape.Code, Data: shape.Data, Parity: shape.Parity, Usable: free.Bytes(),
		Warnings: append(sharedDevices(candidates), m.codeWarnings(code, set)...),
	}, nil
}

func (m *machine) firstCommit(set *members.Set, shape format.Shape) (*stripe.Store, error) {
	db := meta.New(m.metadata(index.None))
	batch := db.Begin()
	roster, _ := set.Unsaved()
	batch.Put(format.RosterKey(), format.Marshal(&roster))
	batch.Put(format.ShapeKey(), format.Marshal(&shape))
	fs.Format(batch, uint32(os.Geteuid()), uint32(os.Getegid()), m.Clock.Now(), m.Random())
	batch.Commit()
	failed := func() []*members.Member { return set.With(func(v members.View) bool { return !v.Attached }) }
	set.Suspended = func() bool { return len(failed()) > 0 }
	j := journal.New(set, db, m.Random)
	var err error
	for _, member := range set.With(func(v members.View) bool { return v.Role == format.Active }) {
		_, refusal := j.Admit(member)
		err = errors.Join(err, refusal)
	}
	if err == nil {
		err = j.Checkpoint(func(*members.Member) error { return nil }, true)
	}
	set.UpdateLabels(j.At().Commit, false)
	if bad := failed(); len(bad) > 0 {
		v := bad[0].View()
		return nil, fmt.Errorf("%s could not be written to (%w); check that disk, empty the directory, and try again", v.Path, cmp.Or(v.Fault, os.ErrNotExist))
	}
	if err != nil {
		return nil, err
	}
	store, err := stripe.Open(set, db, m.scale())
	if err == nil {
		set.Look()
		store.Refresh(j.MetadataBytes(), false)
	}
	return store, err
}

func sharedDevices(all []members.Candidate) []string {
	warnings := []string{}
	for i, first := range all {
		same := func(c members.Candidate) bool { return c.At.Device == first.At.Device }
		var paths []string
		for _, c := range all {
			if same(c) {
				paths = append(paths, c.Path)
			}
		}
		if len(paths) > 1 && slices.IndexFunc(all, same) == i {
			warnings = append(warnings, strings.Join(paths, ", ")+" share a device, and will all be lost if it fails")
		}
	}
	return warnings
}

// codeWarnings says when groups are too low for the code's own repair.
func (m *machine) codeWarnings(code *coding.Code, set *members.Set) []string {
	smallest := int64(1) << 62
	for _, member := range set.Standing(members.In) {
		smallest = min(smallest, member.View().Size)
	}
	if m.scale().Regenerates(code, smallest) {
		return nil
	}
	text := fmt.Sprintf("%s at %d+%d pairs rows up to %d apart, more than a group has here, so some columns will be rebuilt by plain decoding",
		code.Name(), code.Data(), code.Parity(), code.L())
	for _, name := range []string{"diagonal-compact", "access", "long", "miser"} {
		if other, err := coding.New(name, code.Data(), code.Parity()); err == nil && m.scale().Regenerates(other, smallest) {
			return []string{text + "; --code " + name + " fits"}
		}
	}
	return []string{text}
}
