package repair

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"ecfs/internal/base/format"
	"ecfs/internal/base/space"
	"ecfs/internal/base/state"
	"ecfs/stripe"
)

const gib = 1 << 30

var start = time.Unix(1000, 0)

// sketch is a 2+1 pool on members 1, 2 and 3 of 1 GiB, with one layout. It was mounted at the start, an hour ago.
type sketch struct{ Facts }

func newSketch() *sketch {
	s := &sketch{Facts{
		Policy: Policy{Delay: time.Minute}, View: &state.View{}, Shape: format.Shape{Data: 2, Parity: 1},
		Vacancies: map[format.MemberID]space.Member{}, Idle: map[format.MemberID]space.Member{}, Stuck: map[format.GroupID]format.MemberID{},
		Mounted: start, Now: start.Add(time.Hour),
	}}
	l := stripe.Layout{ID: format.LayoutID{Group: 1}}
	l.Layout = space.Layout{Stripe: space.Stripe{Data: 2, Parity: 1, Column: 16, FanOut: 1}, Stripes: 100, Reach: 100, Live: 100, Elements: 3200, Fits: true}
	for range 3 {
		id := s.add(format.Active).ID
		l.Members, l.Columns = append(l.Members, id), append(l.Columns, format.Column{Member: id})
	}
	s.Layouts = []stripe.Layout{l}
	return s
}

var empty = space.Member{Attached: true, Size: gib, Free: gib, Inodes: 1 << 30}

func (s *sketch) add(role format.Role) *state.Member {
	id := format.MemberID(len(s.View.Members) + 1)
	m := state.Member{Member: format.Member{ID: id, Role: role, Size: gib, Path: fmt.Sprint("/d", int(id))}, Attached: true, Standing: state.In}
	if !role.Serves() {
		m.Standing, s.Idle[id] = state.Out, empty
	}
	s.View.Members = append(s.View.Members, m)
	return s.member(id)
}

func (s *sketch) member(id format.MemberID) *state.Member { return &s.View.Members[id-1] }

// lose has a member go now.
func (s *sketch) lose(id format.MemberID) *state.Member {
	m := s.member(id)
	m.Attached, m.Standing, m.Since = false, state.Out, s.Now
	return m
}

// replace has member 5 succeed member 1, though member 4 is as empty.
func (s *sketch) replace() {
	s.add(format.Active)
	s.add(format.Active)
	s.member(1).Role, s.member(1).Successor = format.Leaving, 5
	s.Shape.Changes = []format.Change{{Kind: format.Replacing, Members: []format.MemberID{1, 5}, Room: gib}}
}

// cancelled has member 4 emptied for member 1, after a replace was cancelled.
func (s *sketch) cancelled(spare bool) {
	s.add(format.Leaving).Successor = 1
	s.Shape.Changes = []format.Change{{Kind: format.Returning, Members: []format.MemberID{4}, Spare: spare}}
}

// relieve has member 4 stand in for member 1.
func (s *sketch) relieve() {
	s.add(format.Active)
	m := s.lose(1)
	m.Role, m.Provisional, m.Successor = format.Retired, true, 4
	s.Layouts[0].Members[0], s.Layouts[0].Columns[0] = 4, format.Column{Member: 4, Former: 1, Behind: true}
}

// returnOnHosts has member 1 come back, while the last commit counts members 2 to 5.
func (s *sketch) returnOnHosts() {
	s.relieve()
	s.add(format.Active)
	s.member(1).Attached, s.Idle[1] = true, empty
	s.View.OnHosts, s.View.Elected = true, state.Electorate{Members: []format.MemberID{2, 3, 4, 5}, Parity: 1}
}

var kindNames = map[Kind]string{
	GiveBack: "give back", Confirm: "confirm", Revert: "revert", FillVacancy: "fill", UseSpare: "spare", Spread: "spread", Narrow: "narrow",
	Dismiss: "dismiss", Strip: "strip", Stall: "stall", GoOn: "go on", EndBalance: "end", Rebuild: "rebuild", Move: "move",
	Copy: "copy", Withdraw: "withdraw", StandDown: "stand down", Conclude: "conclude",
}

func (s *sketch) decide() string {
	var rooms []space.Member
	for _, m := range s.View.InRole(format.Active) {
		room := empty
		room.ID, room.Attached, room.In = m.ID, m.Attached, m.In()
		rooms = append(rooms, room)
	}
	var measures []space.Layout
	for _, l := range s.Layouts {
		measures = append(measures, l.Layout)
	}
	s.Budget = space.Count(rooms, slices.Values(measures), space.Shape{Stripe: space.Stripe{Data: 2, Parity: 1, Column: 16, FanOut: 1}, Height: 4096, Region: 1024}, 0)
	s.Verdict = state.Verdict{MayAdmit: true}
	var steps []string
	for _, step := range Decide(s.Facts).Steps {
		text := kindNames[step.Kind]
		for _, id := range slices.DeleteFunc(append([]format.MemberID{step.Member, step.Other}, step.Onto...), func(id format.MemberID) bool { return id == 0 }) {
			text += fmt.Sprint(" ", int(id))
		}
		if wait := step.Due.Sub(s.Now); wait > 0 {
			text += " in " + wait.String()
		}
		steps = append(steps, text)
	}
	return strings.Join(steps, ", ")
}

func TestDecide(t *testing.T) {
	for name, c := range map[string]struct {
		given func(*sketch)
		want  string
	}{
		"a sound pool needs nothing":   {func(s *sketch) { s.add(format.Spare) }, ""},
		"nor does an offline member":   {func(s *sketch) { s.add(format.Spare); s.lose(1).Offline = true }, ""},
		"an empty disk comes first":    {func(s *sketch) { s.add(format.Spare); s.lose(1); s.Vacancies[1] = empty }, "fill 1 in 1m0s"},
		"then a spare":                 {func(s *sketch) { s.add(format.Spare); s.add(format.Active); s.lose(1) }, "spare 1 4 in 1m0s"},
		"then free space":              {func(s *sketch) { s.add(format.Active); s.lose(1) }, "spread 1 in 1m0s"},
		"then narrowing":               {func(s *sketch) { s.lose(1) }, "narrow 1 in 1m0s"},
		"unless that is forbidden":     {func(s *sketch) { s.lose(1); s.NoNarrow = true }, ""},
		"a small spare will not do":    {func(s *sketch) { s.add(format.Spare); s.Idle[4] = space.Member{Size: gib}; s.lose(1) }, "narrow 1 in 1m0s"},
		"a spare serves one member":    {func(s *sketch) { s.add(format.Spare); s.lose(1); s.lose(2) }, "spare 1 4 in 1m0s"},
		"that in whose place it is":    {func(s *sketch) { s.add(format.Spare).Path = "/d2"; s.lose(1); s.lose(2) }, "spare 2 4 in 1m0s"},
		"a delay ends":                 {func(s *sketch) { s.lose(1).Since = start }, "narrow 1"},
		"and starts afresh at returns": {func(s *sketch) { s.lose(1).Since, s.Calm = start, s.Now.Add(-time.Second) }, "narrow 1 in 59s"},
		"a late disk gets longer":      {func(s *sketch) { s.lose(1).Since, s.MountDelay = time.Time{}, 2*time.Hour }, "narrow 1 in 1h0m0s"},
		"but only that":                {func(s *sketch) { s.lose(1).Since, s.MountDelay = start, 2*time.Hour }, "narrow 1"},

		"a stand-in is rebuilt": {(*sketch).relieve, "rebuild"},
		"and then stays":        {func(s *sketch) { s.relieve(); s.Layouts[0].Columns[0].Behind = false }, "confirm 1"},
		"or stands down":        {func(s *sketch) { s.relieve(); s.member(1).Attached, s.Idle[1] = true, empty }, "give back 1 4, rebuild"},

		"also on hosts":                   {func(s *sketch) { s.returnOnHosts() }, "give back 1 4, rebuild"},
		"unless the last roster needs it": {func(s *sketch) { s.returnOnHosts(); s.lose(5).Offline = true }, "rebuild"},

		"a member is emptied":            {func(s *sketch) { s.add(format.Active); s.member(1).Role = format.Leaving }, "copy 1 4"},
		"and then dropped":               {func(s *sketch) { s.add(format.Leaving) }, "dismiss 4"},
		"but not while another is gone":  {func(s *sketch) { s.add(format.Leaving); s.lose(1).Offline = true }, ""},
		"a move waits for who has data":  {func(s *sketch) { s.lose(1).Role, s.Stuck[1] = format.Narrowing, 1 }, ""},
		"one with no room says so":       {func(s *sketch) { s.Layouts[0].Fits, s.Stuck[1] = false, 0 }, "stall"},
		"and goes on when there is some": {func(s *sketch) { s.Layouts[0].Fits, s.Shape.Stopped = false, noRoom }, "go on, move 1 2 3"},

		"a column is copied to the successor": {(*sketch).replace, "copy 1 5"},
		"or else its group is rewritten":      {func(s *sketch) { s.replace(); s.Uncopyable = map[format.LayoutID]bool{s.Layouts[0].ID: true} }, "move 4 5 2"},
		"never while it is behind":            {func(s *sketch) { s.replace(); s.Layouts[0].Columns[1].Behind = true; s.Shape.Paused = true }, "rebuild"},
		"a successor gets no spare's place":   {func(s *sketch) { s.replace(); s.add(format.Spare); s.lose(1) }, "spread 1 in 1m0s"},
		"nor does a spare get a successor's":  {func(s *sketch) { s.replace(); s.add(format.Spare); s.lose(5) }, "revert 5 1 in 1m0s"},
		"a cancelled successor is dropped":    {func(s *sketch) { s.cancelled(false) }, "withdraw 4"},
		"or is a spare again":                 {func(s *sketch) { s.cancelled(true) }, "stand down 4"},
		"a move keeps to the rate":            {func(s *sketch) { s.Layouts[0].Fits, s.Rested = false, s.Now.Add(time.Second) }, "move 1 2 3 in 1s"},
		"a paused change is not over":         {func(s *sketch) { s.replace(); s.Shape.Paused, s.Shape.Balance = true, true }, ""},
		"narrowing knows no pause or rate": {func(s *sketch) {
			s.lose(1).Role, s.Shape.Paused, s.Rested = format.Narrowing, true, s.Now.Add(time.Hour)
		}, "move 2 3"},
		"a change that is done is forgotten": {func(s *sketch) { s.Shape.Changes = []format.Change{{Kind: format.Reshaping}} }, "conclude"},
	} {
		s := newSketch()
		c.given(s)
		if got := s.decide(); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
