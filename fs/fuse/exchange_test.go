package fuse

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"ecfs/internal/base/mem"
)

func TestARequestKeepsItsSlabOnlyIfItOrItsReplyIsLarge(t *testing.T) {
	const opLookup, opWrite, opFsync, header = 1, 16, 20, 80
	var x exchange
	defer x.release()
	for _, c := range []struct {
		op          uint32
		size, reply int
		keeps       bool
	}{
		{opFsync, 56, 0, false},
		{opLookup, 40 + 256, 128, false},
		{opWrite, header + 4096, 8, false},
		{opWrite, header + 4097, 8, true},
		{opWrite, header + mem.SlabSize, 8, true},
		{opRead, header, 8192, false},
		{opRead, header, 8193, true},
		{opReadDirPlus, header, mem.SlabSize, true},
		{opGetXattr, 48 + 256, 64 << 10, true},
	} {
		for _, buffer := range x.open() {
			_, _ = rand.NewChaCha8([32]byte{byte(c.size)}).Read(buffer) // it cannot fail
		}
		x.in.Opcode, x.in.Size = c.op, uint32(c.reply)
		sent := slices.Concat(x.open()...)[:c.size]
		x.received(c.size)
		clear(x.room)
		if intact := bytes.Equal(slices.Concat(x.request[:]...), sent); !intact || len(x.room) < c.reply || (x.slab != nil) != c.keeps {
			t.Errorf("%+v: intact is %v, with room for %d bytes and the slab %p", c, intact, len(x.room), x.slab)
		}
	}
}
