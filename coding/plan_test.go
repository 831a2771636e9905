package coding_test

import (
	"errors"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"testing"

	"ecfs/coding"
)

func TestADegradedReadTakesOnlyWhatItNeeds(t *testing.T) {
	for c, want := range map[choice]int{
		{"diagonal", 10, 4}: 10, {"zigzag", 6, 3}: 6, {"long", 10, 4}: 10, {"long-update", 6, 2}: 6,
		{"binary-odd", 6, 3}: 6, {"binary-even", 4, 4}: 5, {"rs-trace", 4, 2}: 5,
	} {
		w := newWorld(t, c.code(t))
		plan := w.decode(0b10, []coding.Symbol{{Column: 1, Row: w.code.StripeRows() / 2}})
		if len(plan.Inputs()) != want {
			t.Errorf("%s reads %d symbols for one, want %d", c, len(plan.Inputs()), want)
		}
	}
	got := newWorld(t, choice{"diagonal", 3, 3}.code(t)).decode(0b1001, nil).Inputs()
	if want := []coding.Symbol{{Column: 1}, {Column: 2}, {Column: 4}}; !slices.Equal(got, want) {
		t.Errorf("inputs %v, want %v", got, want)
	}
}

func TestBadArgumentsAreErrors(t *testing.T) {
	for _, c := range []choice{{"diagonal", 4, 2}, {"zigzag", 4, 2}} {
		code := c.code(t)
		rows := code.StripeRows()
		repair, err := code.Repair(1, ^coding.Columns(0))
		if err != nil {
			t.Fatal(err)
		}
		unit, encoder := repair.Unit(-1), code.Encoder(-1)
		in, out := buffers(4*rows, 8), buffers(2*rows, 8)
		before := slices.Concat(out...)
		for name, err := range map[string]error{
			"too few inputs": encoder.Run(in[1:], out),
			"no outputs":     encoder.Run(in, nil),
			"short input":    encoder.Run(append(in[1:], in[0][1:]), out),
			"nil output":     encoder.Run(in, append(out[1:], nil)),
			"helper":         unit.Helpers()[0].Run(nil, nil),
			"combiner":       unit.Combine(nil, out),
		} {
			if !errors.Is(err, coding.ErrSize) {
				t.Errorf("%s, %s: %v", c, name, err)
			}
		}
		if !slices.Equal(before, slices.Concat(out...)) {
			t.Errorf("%s wrote to the outputs of a refused call", c)
		}
		for _, s := range []coding.Symbol{{Column: -1}, {Column: 5}, {Column: 64}, {Row: -1}, {Row: rows}} {
			if _, err := code.Decoder(0, 1, []coding.Symbol{s}); err == nil {
				t.Errorf("%s decodes %v", c, s)
			}
			if terms := code.Touches(0, s); terms != nil {
				t.Errorf("%s: %v touches %v", c, s, terms)
			}
		}
		if _, err := code.Decoder(0, 1<<6, nil); err == nil {
			t.Errorf("%s decodes column 6", c)
		}
		if _, err := code.Repair(1<<6, 0b111111); err == nil {
			t.Errorf("%s repairs column 6", c)
		}
	}
}

func raceDetector() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

func TestCachedPathsDoNotAllocate(t *testing.T) {
	if raceDetector() {
		t.Skip("the race detector makes sync.Pool drop buffers")
	}
	for _, c := range []choice{{"diagonal", 10, 4}, {"long", 6, 2}} {
		w := newWorld(t, c.code(t))
		rows := w.code.StripeRows()
		all, want := buffers(w.n*rows, 64), []coding.Symbol{{Column: 1}}
		repair, err := w.code.Repair(1, ^coding.Columns(0))
		w.must(err)
		unit, stripe := repair.Unit(0), int64(0)
		h := unit.Helpers()[0]
		sent, out := buffers(len(unit.Helpers())*h.Sends(), 64), buffers(len(unit.Rows()), 64)
		work := func() {
			stripe = (stripe + 1) % 100
			w.must(w.code.Encoder(stripe).Run(all[:c.k*rows], all[c.k*rows:]))
			w.code.Touches(stripe, want[0])
			for _, want := range [][]coding.Symbol{nil, want} {
				plan, err := w.code.Decoder(stripe, 0b11, want)
				w.must(err)
				w.must(plan.Run(all[:len(plan.Inputs())], all[c.k*rows:][:len(plan.Outputs())]))
			}
			w.must(h.Run(all[:len(h.Reads())], all[c.k*rows:][:h.Sends()]))
			w.must(repair.Unit(stripe).Combine(sent, out))
		}
		for range 100 {
			work()
		}
		if allocs := testing.AllocsPerRun(1000, work); allocs != 0 {
			t.Errorf("%s allocates %v times", c, allocs)
		}
	}
}

func heapBytes() int64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// TestPlansStayWithinTheirBound makes far more plans than the cache holds,
// from several goroutines, which check results while eviction goes on.
func TestPlansStayWithinTheirBound(t *testing.T) {
	var group sync.WaitGroup
	for _, c := range []choice{{"diagonal", 10, 4}, {"diagonal", 20, 4}} {
		code := c.code(t)
		group.Go(func() {
			for row := range int64(20_000) {
				code.Touches(row, coding.Symbol{})
			}
		})
	}
	zigzag := choice{"zigzag", 6, 3}.code(t)
	for _, name := range []string{"one", "another"} {
		group.Go(func() {
			t.Run(name, func(t *testing.T) {
				w := newWorld(t, zigzag)
				w.checkErasures(50_000)
				w.checkRepairs()
			})
		})
	}
	group.Wait()
	if heap := heapBytes(); heap > 64<<20 || heap < 32<<20 {
		t.Errorf("the heap holds %d MiB with the cache full", heap>>20)
	}
}
