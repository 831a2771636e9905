package main

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// degraded ends the name of work that is also done, under the rest of that name, with all disks.
const degraded = ", a disk lost"

// sample is one system's cost for one piece of work.
type sample struct {
	time time.Duration
	traffic
}

// figure takes one number from a sample.
type figure func(sample) float64

func timeTaken(s sample) float64  { return s.time.Seconds() }
func mibMoved(s sample) float64   { return float64(s.bytes) / mib }
func flushCount(s sample) float64 { return float64(s.flushes) }
func requestKiB(s sample) float64 { return float64(s.bytes) / kib / float64(max(1, s.requests)) }

// comparison keeps each system's fastest turn at each piece of work.
type comparison struct {
	systems []string // the last is compared with the others
	works   []string
	best    map[string]map[string]sample // by work, then system
}

func (c *comparison) peers() []string { return c.systems[:len(c.systems)-1] }
func (c *comparison) subject() string { return c.systems[len(c.systems)-1] }

func (c *comparison) record(work, system string, s sample) {
	if c.best == nil {
		c.best = map[string]map[string]sample{}
	}
	if !slices.Contains(c.works, work) {
		c.works, c.best[work] = append(c.works, work), map[string]sample{}
	}
	if old, found := c.best[work][system]; !found || s.time < old.time {
		c.best[work][system] = s
	}
}

// ratio is the subject's figure over a peer's, if both did the work and the peer's is not zero.
func (c *comparison) ratio(work, peer string, of figure) (float64, bool) {
	ours, weDid := c.best[work][c.subject()]
	theirs, theyDid := c.best[work][peer]
	if !weDid || !theyDid || of(theirs) == 0 {
		return 0, false
	}
	return of(ours) / of(theirs), true
}

// table has a column for each system, and then one for the ratio to each of peers.
func (c *comparison) table(title string, of figure, peers []string) table {
	header := append([]string{title}, c.systems...)
	for _, peer := range peers {
		header = append(header, c.subject()+" ÷ "+peer)
	}
	t := table{header}
	for _, work := range c.works {
		row := []string{work}
		for _, system := range c.systems {
			s, did := c.best[work][system]
			row = append(row, numberIf(of(s), did))
		}
		for _, peer := range peers {
			row = append(row, numberIf(c.ratio(work, peer, of)))
		}
		t = append(t, row)
	}
	return t
}

func (c *comparison) String() string {
	var out strings.Builder
	fmt.Fprintln(&out, c.table("seconds", timeTaken, c.peers()))
	for _, work := range c.works {
		if healthy, found := strings.CutSuffix(work, degraded); found {
			fmt.Fprintf(&out, "With a disk lost, %s takes %s times as long to %s.\n\n", c.subject(),
				number(timeTaken(c.best[work][c.subject()])/timeTaken(c.best[healthy][c.subject()])), healthy)
		}
	}
	fmt.Fprintln(&out, c.table("MiB to and from the devices", mibMoved, c.peers()))
	fmt.Fprintln(&out, c.table("mean request, KiB", requestKiB, nil))
	fmt.Fprintln(&out, c.table("flushes, over all devices", flushCount, nil))
	return out.String()
}

// chart has the ratios of time, for the work that some peer did too.
func (c *comparison) chart() chart {
	drawn := chart{subject: c.subject(), peers: c.peers()}
	for _, work := range c.works {
		group := barGroup{label: work}
		for i, peer := range c.peers() {
			if ratio, found := c.ratio(work, peer, timeTaken); found {
				group.bars = append(group.bars, bar{i, ratio})
			}
		}
		if len(group.bars) > 0 {
			drawn.groups = append(drawn.groups, group)
		}
	}
	return drawn
}
