package format

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"ecfs/coding"
	"ecfs/internal/base/disk/simdisk"
	"ecfs/internal/base/format"
	"ecfs/internal/base/meta"
)

// census says, for each thing that an archive should hold, whether some pool has
// it. It keeps a recipe from silently missing its aim once the engine has changed.
type census map[string]bool

func (c census) note(what string, found bool) { c[what] = c[what] || found }

func (c census) demandAll(t *testing.T) {
	for _, kind := range "EGMNRSbiorv" {
		c.note(fmt.Sprintf("the key %c", kind), false)
	}
	for role := range format.Retired + 1 {
		c.note(fmt.Sprint("the role ", role), false)
	}
	for _, name := range coding.Names() {
		c.note("the code "+name, false)
	}
	for _, what := range slices.Sorted(maps.Keys(c)) {
		if !c[what] {
			t.Error("no pool has", what)
		}
	}
}

func decoded[T any, P interface {
	*T
	format.Record
}](t *testing.T, value []byte) (record T) {
	ok(t, format.Unmarshal(value, P(&record)))
	return record
}

func (c census) count(t *testing.T, member *simdisk.Volume) {
	for key, value := range c.metadata(t, member) {
		c.note("the key "+key[:1], true)
		switch key[0] {
		case 'M':
			for _, m := range decoded[format.Roster](t, value).Members {
				c.note(fmt.Sprint("the role ", m.Role), true)
				c.note("an offline member", m.Offline)
				c.note("a successor", m.Successor != 0)
			}
		case 'G':
			c.countGroup(decoded[format.Group](t, value))
		case 'R':
			r := decoded[format.Region](t, value)
			c.note("lost elements", len(r.Lost) > 0)
			c.note("a region without a digest", slices.ContainsFunc(r.Columns, func(c format.RegionColumn) bool { return c.Digest == 0 }))
		case 'i':
			var r format.FileRecord
			ok(t, r.Decode([]byte(key), value))
			c.note("a reserved extent", r.Extent.Reserved)
		}
	}
}

func (c census) countGroup(g format.Group) {
	c.note("a group in mid-rewrite", len(g.Layouts) == 2 && g.Cursor > 0)
	for _, l := range g.Layouts {
		family, _, _ := strings.Cut(l.Code, ":")
		c.note("the code "+family, true)
		c.note("the code "+l.Code, true)
		c.note("a stale column", slices.ContainsFunc(l.Columns, func(c format.Column) bool { return c.Behind && c.Since < c.Until }))
	}
}

// metadata reads a member's tables and log.
func (c census) metadata(t *testing.T, member *simdisk.Volume) map[string][]byte {
	label := must(format.DecodeLabel(member.ReadFile("label")))(t)
	salt := func(offset int) format.Salt { return format.JournalSalt(label.Pool, label.Member, int64(offset)) }
	var anchor format.Anchor
	for at, anchors := 0, member.ReadFile("journal/anchors"); at < len(anchors); at += element {
		if a, err := format.DecodeAnchor(anchors[at:], salt(at)); err == nil && a.Serial > anchor.Serial {
			anchor = a
		}
	}
	c.note("several tables", len(anchor.Tables) > 1)
	all := map[string][]byte{}
	apply := func(entries meta.Iterator) {
		for e, more := entries.Next(); more; e, more = entries.Next() {
			c.note("a deletion", e.Deleted)
			if all[string(e.Key)] = bytes.Clone(e.Value); e.Deleted {
				delete(all, string(e.Key))
			}
		}
		ok(t, entries.Err())
	}
	for _, table := range anchor.Tables {
		file := member.ReadFile(fmt.Sprintf("meta/%016x.table", uint64(table.ID)))
		apply(meta.ReadTable(table, []meta.Copy{&meta.FileCopy{Table: table, File: bytes.NewReader(file)}}))
	}
	last := anchor.Base
	for at, log := 0, member.ReadFile("journal/log"); at < len(log); {
		h, err := format.DecodeCommitHeader(log[at:], salt(at))
		if err != nil || h.Parent != last {
			break
		}
		batch := format.DecodeBatch(h.Batch)
		apply(&batch)
		last, at = h.At(), at+int(format.Padded(format.CommitHeaderSize(log[at:])))+len(h.Blocks)*element
	}
	if last.Commit < anchor.Base.Commit+2 {
		t.Error("the journal lacks a complete commit and a tail")
	}
	return all
}
