package engine

import (
	"cmp"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/internal/base/state"
	"ecfs/internal/pool/repair"
	"ecfs/internal/pool/report"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// Placeholders in an Advice's command.
const (
	poolWord = "POOL"
	newWord  = "NEW"
)

// adviser says what is wrong and what to do. Each command that it gives works in
// the pool's state, and loses nothing that its text does not name.
type adviser struct {
	*Pool
	status  *report.Status
	outlook repair.Outlook
	all     []report.Advice
}

// advise gives the most urgent first.
func (p *Pool) advise(s *report.Status, outlook repair.Outlook) []report.Advice {
	a := adviser{Pool: p, status: s, outlook: outlook, all: []report.Advice{}}
	a.onLoss()
	for _, gone := range outlook.Gone {
		a.onGone(gone)
	}
	for _, m := range s.Members {
		a.onMember(m)
	}
	a.onHosts()
	a.onRoom()
	a.onWork()
	return a.all
}

// add leaves a command that the pool would refuse just now to the text.
func (a *adviser) add(text string, command ...string) {
	typed := `"ecfs ` + strings.Join(command, " ") + `"`
	switch {
	case len(command) == 0 || command[0] == "clear":
	case a.options.Mode == ReadOnly:
		text, command = text+" For that, mount the pool without --read-only, and run "+typed+".", nil
	case a.status.Paused && command[0] == "scrub":
		text, command = text+` After "ecfs resume", run `+typed+".", nil
	case a.status.State == report.Suspended && command[0] != "online":
		text, command = text+" Once the pool has resumed, run "+typed+".", nil
	}
	a.all = append(a.all, report.Advice{Text: text, Command: append([]string{}, command...)})
}

func (a *adviser) onLoss() {
	if a.status.State == report.Suspended {
		gone := a.set.With(func(m state.Member) bool { return m.Role.Serves() && !m.In() })
		a.add("Too many members are out. Bring back " + paths(gone) + ", and the pool resumes by itself.")
	}
	if a.metadataLost() {
		a.add("Some metadata is damaged on every member, and the files that it describes cannot be read. Copy the others out, to a new pool.")
	}
	if len(a.status.DamagedFiles) > 0 {
		if absent := a.set.With(func(m state.Member) bool { return !m.Attached && m.Role != format.Spare }); len(absent) > 0 {
			a.add("What is damaged may still be on the disk that was " + paths(absent) + `. If such a disk can be read at all, mount it and name its path to "ecfs online", and the pool mends what it can.`)
		}
		a.add("Some files are damaged beyond repair. Restore them from a backup or delete them, then verify the rest.", "scrub", poolWord)
	}
	for _, id := range a.outlook.Awaited {
		m := a.set.View().Get(id)
		a.add("Moving the data waits for the disk that was " + m.Path + ", which may hold some that no other member has. Bring it back, " +
			`or delete the damaged files. "ecfs remove POOL ` + a.name(m) + `" gives up that disk, and that data with it.`)
	}
}

func (a *adviser) onGone(gone repair.Prospect) {
	m := a.set.View().Get(gone.Member)
	if a.status.State == report.Suspended {
		return
	}
	replace, wait := []string{"replace", poolWord, a.name(m), newWord}, gone.Due.Sub(a.machine.Clock.Now())
	switch {
	case errors.Is(m.Fault, members.ErrParted):
		a.add(m.Path+" was written to in another history of this pool, and cannot be merged. It can be used again, which erases what was written to it there.",
			"add", "--reuse", poolWord, m.Path)
		return
	case gone.Kind != 0 && a.writable() && wait > time.Minute:
		a.add(fmt.Sprintf("%s is out. Unless it is back in %s, %s. A replacement starts at once.", m.Path, roundUp(wait), a.remedy(gone.Step)), replace...)
	case gone.Kind != 0 && a.writable() && wait > 0:
		a.add(fmt.Sprintf("%s is out. Unless it is back in %s, %s.", m.Path, roundUp(wait), a.remedy(gone.Step)), "wait", poolWord)
	case gone.Kind != 0 && a.writable():
		a.add(fmt.Sprintf("%s is out. Now %s.", m.Path, a.remedy(gone.Step)), "wait", poolWord)
	case m.Role == format.Narrowing && slices.Contains(a.outlook.Awaited, m.ID):
	case m.Role == format.Narrowing && a.outlook.Busy:
		a.add(m.Path+" is out, and the data is being rewritten over the other members.", "wait", poolWord)
	case m.Role == format.Away:
		a.add("The pool does without "+m.Path+", and has less space. Bring it back, or give it a successor.", replace...)
	case m.Fault != nil:
		a.add(fmt.Sprintf("%s has failed: %v. Name a replacement.", m.Path, m.Fault), replace...)
	case gone.Short > 0:
		a.add(fmt.Sprintf("%s is missing, and the others would need room for %s more to do without it. Bring it back, delete that much, or replace it.",
			m.Path, report.Size(gone.Short)), replace...)
	default:
		a.add(m.Path+" is missing. Mount it again, or a blank disk in its place, or name a replacement.", replace...)
	}
	switch {
	case m.Fault != nil:
		a.add("If the cause was not the disk and is mended, have "+m.Path+" tried again.", "clear", poolWord)
	case m.Astray:
		a.add("The other members have moved, so " + m.Path + ` is not looked at. If you have that member, name its path to "ecfs online".`)
	}
}

// name is a member's path, or its id if another has that path too.
func (a *adviser) name(m state.Member) string {
	if len(a.set.View().With(func(other state.Member) bool {
		return other.Path == m.Path && other.Role != format.Retired && other.ID != m.ID
	})) > 0 {
		return m.ID.String()
	}
	return m.Path
}

func roundUp(d time.Duration) time.Duration { return (d + time.Second).Truncate(time.Second) }

func (a *adviser) remedy(s repair.Step) string {
	other := a.set.View().Get(s.Other).Path
	switch s.Kind {
	case repair.Revert:
		return other + " keeps its place"
	case repair.FillVacancy:
		return "it is rebuilt on the empty disk in its place"
	case repair.UseSpare:
		return "it is rebuilt on the spare " + other
	case repair.Spread:
		return "it is rebuilt in the free space of the other members"
	default:
		return "the data is rewritten over the other members, with fewer data columns"
	}
}

func (a *adviser) onMember(m report.MemberStatus) {
	switch {
	case m.State == memberOffline && m.Reason == "":
		a.add(m.Path+" is offline, and nothing will take its place. Take it back once its disk is mounted.", "online", poolWord, m.Path)
	case m.State == memberRetired:
		a.onRetired(a.set.With(func(v state.Member) bool { return v.ID.String() == m.ID }))
	case m.State == memberOnline && a.unverified(m) && !a.worker.Scrubbed().State.UnderWay():
		a.add(m.Path+" has had errors. Verify the pool, and replace that disk if they go on.", "scrub", poolWord)
	}
	if m.State == memberOnline && m.Slow {
		a.onSlow(m)
	}
	if m.State == memberOnline && m.Absences >= flapping {
		a.add(fmt.Sprintf("%s has gone out %d times. Check its cable and its power, or replace it. Then reset the count.", m.Path, m.Absences), "clear", poolWord)
	}
}

func (a *adviser) onSlow(m report.MemberStatus) {
	text := m.Path + " takes several times as long as the other members, and writes wait for it. Check its cable and its SMART data."
	if s := a.status; s.State != report.Healthy || s.Busy || s.Work != nil || s.Change != nil {
		a.add(text) // a replace would be refused just now
		return
	}
	a.add(text+" If it is failing, replace it.", "replace", poolWord, m.Path, newWord)
}

// flapping is how many absences are no longer chance.
const flapping = 3

// unverified is whether a member has had errors since the last scrub.
func (a *adviser) unverified(status report.MemberStatus) bool {
	return slices.ContainsFunc(a.set.All(), func(m *members.Member) bool { return m.ID.String() == status.ID && m.Errors() > m.Scrubbed.Load() })
}

// scrubAge is how old the last scrub may get before the next is advised.
const scrubAge = 60 * 24 * time.Hour

func (p *Pool) unscrubbedFor() time.Duration {
	scrub := p.worker.Scrubbed()
	return p.machine.Clock.Now().Sub(cmp.Or(scrub.Finished, scrub.Rested).Time())
}

func (a *adviser) onScrub() {
	scrub := a.worker.Scrubbed()
	text := "The last scrub was %d days ago."
	if a.status.LastScrub == nil {
		text = "The pool has not been scrubbed in %d days."
	}
	switch age := a.unscrubbedFor(); {
	case a.status.Paused:
		a.add("Moves and scrubs are paused.", "resume", poolWord)
	case scrub.State == format.ScrubPaused:
		a.add("A scrub is paused.", "scrub", "--resume", poolWord)
	case scrub.State != format.ScrubRunning && age > scrubAge && a.status.State == report.Healthy:
		a.add(fmt.Sprintf(text+" Rot that is found early can still be repaired.", int(age/(24*time.Hour))), "scrub", poolWord)
	}
}

func (a *adviser) onRetired(found []*members.Member) {
	for _, m := range found {
		if len(a.status.DamagedFiles) > 0 || m.State().Provisional || a.status.State != report.Healthy {
			a.add(m.Path() + " is retired. Keep that disk as it is until the pool is healthy, as it may hold what no other does.")
			continue
		}
		if m.Lingers() {
			a.add(m.Path()+" is retired. If that disk is good, it can be erased and used again.", "add", "--reuse", poolWord, m.Path())
		}
		a.add(m.Path()+" is retired. If you have no more use for that disk, drop it from the list.", "remove", poolWord, a.name(m.State()))
	}
}

func (a *adviser) onRoom() {
	grow := []string{"add", poolWord, newWord}
	switch stopped := a.status.Stopped; {
	case repair.WaitsForRoom(stopped):
		a.add("The last change waits: "+stopped+". It goes on by itself once there is room. Delete files, or add a disk.", grow...)
	case stopped != "":
		a.add("The last change stopped: "+stopped+". Once that is mended, have it tried again.", "clear", poolWord)
	case a.outlook.Blocked > 0:
		a.add(report.Size(a.outlook.Blocked)+" has to be moved and fits nowhere. Delete files, or add a disk.", grow...)
	}
	budget := a.store.Budget()
	switch {
	case a.status.Bytes.Free > 0 || a.status.State == report.Suspended:
	case !budget.MetadataRoom && budget.Free > 0:
		fullest := a.set.View().Get(budget.Rooms[len(budget.Rooms)-1].ID).Path
		a.add(fullest+" has no room for the names and attributes of more files, which every member keeps. Free some room on that disk, or replace it.",
			"replace", poolWord, fullest, newWord)
	default:
		a.add("The pool is full. Delete files, or add a disk.", grow...)
	}
}

func (a *adviser) onWork() {
	switch index := a.status.Index; {
	case index.Reason != "":
		a.add("The index lacks " + report.Size(index.MissingBytes) + " of the metadata and cannot be filled: " + index.Reason + ". No data is at risk, but listing files may wake a disk.")
	case index.MissingBytes > 0:
		a.add("The index is being filled, with " + report.Size(index.MissingBytes) + " to go. Until then, listing files may wake a disk.")
	}
	a.onScrub()
	if a.status.Busy && !slices.ContainsFunc(a.all, func(other report.Advice) bool { return slices.Equal(other.Command, []string{"wait", poolWord}) }) {
		a.add("The pool is at work in the background, and can be used meanwhile.", "wait", poolWord)
	}
}
