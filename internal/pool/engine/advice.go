package engine

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dustin/go-humanize"

	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/internal/pool/repair"
	"ecfs/internal/pool/report"
)

// Placeholders in an Advice's command.
const (
	poolWord = "POOL"
	newWord  = "NEW"
)

// advise says what is wrong and what to do, the most urgent first.
func (p *Pool) advise(s *report.Status, outlook repair.Outlook) []report.Advice {
	all := []report.Advice{}
	add := func(text string, command ...string) {
		all = append(all, report.Advice{Text: text, Command: append([]string{}, command...)})
	}
	if s.State == report.Suspended {
		gone := p.set.With(func(v members.View) bool { return v.Role.Serves() && v.Standing != members.In })
		add("Too many members are out. Bring back " + paths(gone) + ", and the pool resumes by itself.")
	}
	if p.metadataLost() {
		add("Some metadata is damaged on every member, and the files that it describes cannot be read. Copy the others out, to a new pool.")
	}
	if len(s.DamagedFiles) > 0 {
		add("Some files are damaged beyond repair. Restore them from a backup or delete them, then verify the rest.", "scrub", poolWord)
	}
	for _, gone := range outlook.Gone {
		if s.State != report.Suspended {
			all = append(all, p.adviseOn(gone))
			switch v := gone.Member.View(); {
			case errors.Is(v.Fault, members.ErrParted):
			case v.Fault != nil:
				add("If the cause was not the disk and is mended, have "+v.Path+" tried again.", "clear", poolWord)
			case v.Astray:
				add("The other members have moved, so " + v.Path + " is not looked at. If you have that member, mount the pool again and name it too.")
			}
		}
	}
	for _, m := range s.Members {
		switch {
		case m.State == memberOffline && m.Reason == "":
			add(m.Path+" is offline, and nothing will take its place.", "online", poolWord, m.Path)
		case m.State == memberRetired:
			add(m.Path+" is retired. If that disk is good, it can be erased and used again.", "add", "--reuse", poolWord, m.Path)
			add("If it is not, drop it from the list.", "remove", poolWord, m.Path)
		case m.State == memberOnline && m.ReadErrors+m.WriteErrors+m.ChecksumErrors > 0 && s.Scrub == nil:
			add(m.Path+" has had errors. Verify the pool, and replace that disk if they go on.", "scrub", poolWord)
		}
	}
	if s.Stopped != "" {
		add("The last change stopped: "+s.Stopped+". Once that is mended, have it tried again.", "clear", poolWord)
	} else if outlook.Blocked > 0 {
		add(humanize.IBytes(uint64(outlook.Blocked))+" has to be moved and fits nowhere. Delete files, or add a disk.", "add", poolWord, newWord)
	}
	if s.Bytes.Free == 0 && s.State != report.Suspended {
		add("The pool is full. Delete files, or add a disk.", "add", poolWord, newWord)
	}
	if gaps := humanize.IBytes(uint64(s.Index.MissingBytes)); s.Index.Reason != "" {
		add("The index lacks " + gaps + " of the metadata and cannot be filled: " + s.Index.Reason + ". No data is at risk, but listing files may wake a disk.")
	} else if s.Index.MissingBytes > 0 {
		add("The index is being filled, with " + gaps + " to go. Until then, listing files may wake a disk.")
	}
	if s.Scrub != nil && s.Scrub.State == "paused" {
		add("A scrub is paused.", "scrub", "--resume", poolWord)
	}
	if s.Busy && !slices.ContainsFunc(all, func(a report.Advice) bool { return slices.Equal(a.Command, []string{"wait", poolWord}) }) {
		add("The pool is at work in the background, and can be used meanwhile.", "wait", poolWord)
	}
	return all
}

func (p *Pool) adviseOn(gone repair.Prospect) report.Advice {
	v := gone.Member.View()
	replace := []string{"replace", poolWord, v.Path, newWord}
	switch {
	case errors.Is(v.Fault, members.ErrParted):
		return advice(v.Path+" was written to in another history of this pool, and cannot be merged. It can be erased and used again.",
			[]string{"add", "--reuse", poolWord, v.Path})
	case gone.Remedy != "" && p.writable():
		when, wait := "Now", gone.Due.Sub(p.machine.Clock.Now())
		if wait > 0 {
			when = "Unless it is back in " + (wait + time.Second).Truncate(time.Second).String() + ","
		}
		text := fmt.Sprintf("%s is out. %s %s.", v.Path, when, gone.Remedy)
		if wait > time.Minute {
			return advice(text+" A replacement starts at once.", replace)
		}
		return advice(text, []string{"wait", poolWord})
	case v.Role == format.Narrowing:
		return advice(v.Path+" is out, and the data is being rewritten over the other members.", []string{"wait", poolWord})
	case v.Role == format.Away:
		return advice("The pool does without "+v.Path+", and has less space. Bring it back, or give it a successor.", replace)
	case v.Fault != nil:
		return advice(fmt.Sprintf("%s has failed: %v. Name a replacement.", v.Path, v.Fault), replace)
	case gone.Short > 0:
		return advice(fmt.Sprintf("%s is missing, and the others would need room for %s more to do without it. Bring it back, delete that much, or replace it.",
			v.Path, humanize.IBytes(uint64(gone.Short))), replace)
	}
	return advice(v.Path+" is missing. Mount it again, or a blank disk in its place, or name a replacement.", replace)
}

func advice(text string, command []string) report.Advice {
	return report.Advice{Text: text, Command: command}
}
