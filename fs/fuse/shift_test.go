package fuse

import (
	"math/rand/v2"
	"testing"
	"time"
)

// crew plays a shift's listeners and its watchdog.
type crew struct {
	shift
	asleep, hired int
	due           func()
}

func newCrew() *crew {
	c := &crew{}
	c.most, c.hire = 3, func() { c.asleep, c.hired = c.asleep+1, c.hired+1 }
	c.later = func(f func()) {
		if c.due != nil {
			panic("two watchdogs")
		}
		c.due = f
	}
	c.begin()
	return c
}

func (c *crew) take() {
	c.asleep--
	c.took(true)
}

func (c *crew) finish() (polls bool) {
	c.served()
	stay, poll := c.rejoin()
	if stay {
		c.asleep++
	}
	return poll
}

func (c *crew) tick() {
	if due := c.due; due != nil {
		c.due = nil
		due()
	}
}

// untilPolling counts the requests, one at a time, after which a listener polls.
func (c *crew) untilPolling() (requests int) {
	for polls := false; !polls; requests++ {
		c.take()
		polls = c.finish()
	}
	return requests
}

func TestAShiftNeverLeavesTheKernelUnattended(t *testing.T) {
	solos := 0
	for seed := range uint64(200) {
		c, random, busy := newCrew(), rand.New(rand.NewPCG(seed, 0)), 0
		for range 2000 {
			switch n := random.IntN(200); {
			case n == 0:
				c.wasted(time.Duration(random.Int64N(int64(time.Millisecond))))
			case n < 10:
				c.tick()
			case n < 13:
				solos += 1 - min(1, c.asleep)
				c.tick()
				c.tick()
				if c.asleep == 0 || c.due != nil {
					t.Fatalf("seed %d: after two ticks with no request, %d wait; the watchdog goes on: %v", seed, c.asleep, c.due != nil)
				}
			case c.asleep > 0 && (busy == 0 || n < 16):
				c.take()
				busy++
			case busy > 0:
				c.finish()
				busy--
			}
			if c.asleep != c.waiting || c.asleep > c.most {
				t.Fatalf("seed %d: %d wait, and %d are counted", seed, c.asleep, c.waiting)
			}
		}
	}
	if solos < 100 {
		t.Fatalf("only %d solos were relieved", solos)
	}
}

func TestOneProgramIsServedByOneListenerThatPolls(t *testing.T) {
	c := newCrew()
	if requests := c.untilPolling(); requests != leastCalm+1 {
		t.Fatalf("polling began after %d requests", requests)
	}
	hired := c.hired
	for i := range 1000 {
		c.take()
		c.tick()
		if i%10 == 0 {
			c.wasted(pollTime)
		}
		if polls := c.finish(); !polls || c.hired != hired {
			t.Fatalf("the solo ended at request %d", i)
		}
	}
}

func TestRequestsThatOverlapAlwaysFindAListener(t *testing.T) {
	c := newCrew()
	c.take()
	for i := range 1000 {
		c.take()
		if c.asleep == 0 || c.finish() {
			t.Fatalf("a solo began at request %d", i)
		}
	}
}

func TestRequestsThatNobodyAwaitsAreLeftToTheWatchdog(t *testing.T) {
	c := newCrew()
	c.took(false)
	if c.hired != 1 {
		t.Fatal("a listener was hired at once")
	}
	c.tick()
	c.tick()
	if c.hired != 2 {
		t.Fatal("no listener was hired after two ticks")
	}
}

func TestPollingInVainIsTriedEverMoreRarely(t *testing.T) {
	c := newCrew()
	for _, calm := range []int{16, 32, 64, 128, 256, 512, 1024, 1024} {
		if requests := c.untilPolling(); requests < calm || requests > calm+c.most {
			t.Fatalf("polling began after %d requests, want about %d", requests, calm)
		}
		c.wasted(mostCredit)
	}
	for range shortSolo + 1 {
		c.untilPolling()
	}
	c.wasted(mostCredit)
	if requests := c.untilPolling(); requests > leastCalm+c.most {
		t.Fatalf("after a long solo, polling began after %d requests", requests)
	}
}
