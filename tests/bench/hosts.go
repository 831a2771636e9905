package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"ecfs/internal/pool/report"
)

const (
	// linkSeconds is how long the file of the suite takes to cross a link.
	linkSeconds = 12
	// roundTrip is long enough to hide the time of the disks and the processor.
	roundTrip = 200 * time.Millisecond
)

// hosts measures a 4+2 pool on six hosts, with a seventh machine as its writer.
func (b *bench) hosts() {
	b.withImages(func(home string) {
		n := newNetwork(home, memberCount, b.congestion)
		defer n.close()
		link := float64(b.link) * 1e6 / 8
		const region = dataColumns * 4 * mib
		size := byteCount(max(1, b.scaled(int(link*linkSeconds/region)))) * region
		rebuilds := table{{"rebuilding a member", "time", "÷ decoding", "most received", "all sent", "the code's transfer"}}
		others := table{{"on hosts", "measured"}}
		for _, code := range []string{"zigzag", "diagonal"} {
			p := n.newPool(mkdir(home, code), code)
			files := newFileSet(p.point, "file", 1, size)
			n.shape(b.link)
			progressf("%s: streams", code)
			writing := timed(files.write)
			p.remount()
			reading := timed(files.verify)
			others = append(others,
				[]string{code + ", writing ÷ the link after parity", number(float64(size) * memberCount / dataColumns / writing.Seconds() / link)},
				[]string{code + ", reading ÷ the link", number(float64(size) / reading.Seconds() / link)})
			progressf("%s: rebuilds", code)
			decoded, regenerated := n.rebuild(p, "decode"), n.rebuild(p, "regenerate")
			rebuilds = append(rebuilds, regenerated.row(code, decoded), decoded.row(code+", decoding", decoded))
			n.shape(100_000)
			p.remount()
			files.verify()
			if code == "diagonal" {
				crowd := newFileSet(p.point, "crowd", 4, 4*size)
				together(len(crowd), func(i int) { crowd[i].write() })
				p.remount()
				together(len(crowd), func(i int) { crowd[i : i+1].verify() })
				others = append(others, []string{"round trips of an fsync after 32 small writes", number(n.fsyncTrips(p, files[0]))})
			}
			p.unmount()
		}
		var peak byteCount
		for _, m := range n.hosts {
			peak = max(peak, m.peakMemory())
		}
		others = append(others, []string{"the largest server, with its etcd", peak.String()})
		if b.before != "" {
			others = append(others, []string{"a local command starts later by", number(float64(startTime(programName)-startTime(b.before))/1e6) + " ms"})
		}
		fmt.Printf("Links of %d Mbit/s, and a file of %v. Bytes are per byte rebuilt.\n\n%v\n%v\n", b.link, size, rebuilds, others)
	})
}

// newPool mounts one on emptied exports.
func (n *network) newPool(home, code string) *pool {
	p := &pool{point: mkdir(home, "pool"), index: filepath.Join(home, "index"), log: filepath.Join(home, "log")}
	for _, m := range n.hosts {
		m.empty()
		p.members = append(p.members, "@"+m.name+"/d0")
	}
	run(programName, append([]string{"create", "--code", code}, p.members...)...)
	p.mount()
	return p
}

func (m *machine) empty() {
	must(os.RemoveAll(m.export()))
	mkdir(m.export())
}

// rebuilt is what a rebuild took.
type rebuilt struct {
	report.Rebuild
	time                  time.Duration
	mostReceived, allSent int64
}

// rebuild empties the member that has the first data column.
func (n *network) rebuild(p *pool, repair string) (r rebuilt) {
	p.unmount()
	p.mount("--repair", repair, "--rebuild-delay", "1s", "--no-narrow")
	lost := slices.IndexFunc(n.hosts, func(m *machine) bool { return len(get(filepath.Glob(m.export()+"/columns/*/*-0.col"))) > 0 })
	received, sent := n.wire()
	n.hosts[lost].empty()
	eventually("the rebuild begins", func() bool { return unix.Access(n.hosts[lost].export()+"/label", unix.F_OK) == nil })
	r.time = timed(func() { p.do("wait") })
	receivedAfter, sentAfter := n.wire()
	for i := range received {
		r.mostReceived, r.allSent = max(r.mostReceived, receivedAfter[i]-received[i]), r.allSent+sentAfter[i]-sent[i]
	}
	p.expect(dataColumns, memberCount-dataColumns)
	r.Rebuild = *p.status().LastRebuild
	return r
}

func (r rebuilt) row(name string, decoded rebuilt) []string {
	per := func(bytes int64) string { return number(float64(bytes) / float64(r.RebuiltBytes)) }
	return []string{name, seconds(r.time), number(r.time.Seconds() / decoded.time.Seconds()), per(r.mostReceived), per(r.allSent), per(r.TransferredBytes)}
}

// fsyncTrips is the median over a link that is long, but not narrow. It counts the writes' time too.
func (n *network) fsyncTrips(p *pool, f *file) float64 {
	p.unmount()
	n.lengthen(roundTrip / 2)
	p.mount()
	to := get(os.OpenFile(f.path, os.O_RDWR, 0))
	defer to.Close()
	trips := make([]float64, 15)
	for i := range trips {
		trips[i] = timed(func() {
			for range 32 {
				f.put(to, f.random.IntN(len(f.blocks)), 1)
			}
			must(to.Sync())
		}).Seconds() / roundTrip.Seconds()
	}
	slices.Sort(trips)
	return trips[len(trips)/2]
}

// startTime is the least that a program takes to say its version.
func startTime(program string) time.Duration {
	least := time.Hour
	for range 100 {
		least = min(least, timed(func() { run(program, "--version") }))
	}
	return least
}
