// Package simdisk is a machine in memory that keeps the promises of package
// disk and no others. It has no goroutines and no real time, and one seed with
// one sequence of calls gives one result. It is safe for concurrent use.
//
//	m := simdisk.New(seed)
//	d0 := m.Add("/d0", simdisk.Config{Size: 64 << 20})
//	m.OnOp(func(op simdisk.Op) simdisk.Fate {
//		if op.Kind == simdisk.Sync && op.Name == "journal/1" {
//			return simdisk.Cut
//		}
//		return simdisk.Fine
//	})
//	run(m.Host(), m) // a disk.Host and a disk.Clock, until the power is cut
//	m.OnOp(nil)
//	d0.Unplug()
//	run(m.Host(), m) // the next process, with one member less
//
// A [Machine] has paths, a clock and one process at a time. A [Volume] is a
// member directory with its filesystem; its methods are what someone else can
// do to it. Faults of single operations come from the hook: see [Fate].
//
// Until it is synced, every change waits in a page cache. [Machine.PowerCut]
// keeps any part of that: each block as of any recent write, torn at 512-byte
// sectors or with garbage in it; a length between the old and the new; and for
// each name, its creations and removals up to some point. Sync makes
// durable only what it is given: not the other entries of those directories.
//
// Misuse of the simulator itself, such as rot in a missing file, panics.
package simdisk
