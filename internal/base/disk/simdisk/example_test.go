package simdisk_test

import (
	"fmt"
	"log"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/disk/simdisk"
)

func Example() {
	m := simdisk.New(1)
	m.Add("/d0", simdisk.Config{})
	place, err := m.Host().Look("/d0")
	if err != nil {
		log.Fatal(err)
	}
	d, err := m.Host().Open("/d0", place.Identity, false)
	if err != nil {
		log.Fatal(err)
	}
	m.OnOp(func(op simdisk.Op) simdisk.Fate {
		if op.Kind == simdisk.Sync && op.Name == "second" {
			return simdisk.Cut
		}
		return simdisk.Fine
	})
	m.StartTrace()
	for _, name := range []string{"first", "second", "third"} {
		if d.Write(name, 0, [][]byte{[]byte("safe")}, disk.Cached) != nil || d.Sync(name) != nil {
			break
		}
	}
	for _, line := range m.Trace() {
		fmt.Println(line)
	}
	fmt.Printf("%s\n", m.At("/d0").ReadFile("first"))
	// Output:
	// write /d0 first 0+4
	// sync /d0 first
	// write /d0 second 0+4
	// sync /d0 second: cut
	// safe
}
