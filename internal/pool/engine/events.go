package engine

import (
	"ecfs/internal/pool/report"
	"slices"
	"sync"
)

// events remembers what was last announced.
type events struct {
	mu      sync.Mutex
	state   report.State
	members []report.MemberStatus
	damaged int
}

// announce tells of every change of state since it was last called. At first,
// that is all that is not as it should be.
func (p *Pool) announce() { p.tell("", "") }

// tell announces an event, after the changes that led to it.
func (p *Pool) tell(kind, member string) {
	e := &p.events
	e.mu.Lock()
	defer e.mu.Unlock()
	if p.lock.Closing() {
		return
	}
	now := p.describe()
	var all []report.Event
	add := func(kind, member string) {
		all = append(all, report.Event{Kind: kind, State: now.State, Member: member, Name: now.Name})
	}
	for _, m := range now.Members {
		was := slices.IndexFunc(e.members, func(old report.MemberStatus) bool { return old.ID == m.ID })
		switch kind := eventOf(m.State); {
		case was < 0 && e.state != "":
			add("member-added", m.Path)
		case was < 0 && kind != "member-online" && kind != "member-retired", was >= 0 && kind != eventOf(e.members[was].State):
			add(kind, m.Path)
		}
	}
	for _, old := range e.members {
		if !slices.ContainsFunc(now.Members, func(m report.MemberStatus) bool { return m.ID == old.ID || m.Path == old.Path }) {
			add("member-removed", old.Path)
		}
	}
	if len(now.DamagedFiles) > e.damaged {
		add("data-lost", "")
	}
	if kind != "" {
		add(kind, member)
	}
	if len(all) == 0 && now.State != e.state && (e.state != "" || now.State != report.Healthy) {
		add("state", "")
	}
	e.state, e.members, e.damaged = now.State, now.Members, len(now.DamagedFiles)
	for _, event := range all {
		p.log.Info(event.Kind, "state", event.State, "member", event.Member)
		if p.options.Notify != nil {
			p.options.Notify(event)
		}
	}
}

func eventOf(state string) string {
	switch state {
	case memberMissing, memberFaulted, memberOffline, memberRetired:
		return "member-" + state
	}
	return "member-online"
}
