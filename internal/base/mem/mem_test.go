package mem

import (
	"slices"
	"testing"
	"unsafe"

	"pgregory.net/rapid"
)

func TestCacheAgainstModel(t *testing.T) {
	const limit = 10 * entryBytes
	type kept struct {
		key, value int
		bytes      int64
	}
	rapid.Check(t, func(t *rapid.T) {
		c := NewCache[int, int](limit)
		var model []kept // the one used longest ago first
		take := func(key int) (e kept, ok bool) {
			if i := slices.IndexFunc(model, func(e kept) bool { return e.key == key }); i >= 0 {
				e, ok = model[i], true
				model = slices.Delete(model, i, i+1)
			}
			return e, ok
		}
		total := func() (bytes int64) {
			for _, e := range model {
				bytes += e.bytes + entryBytes
			}
			return bytes
		}
		keys := rapid.IntRange(0, 12)
		t.Repeat(map[string]func(*rapid.T){
			"put": func(t *rapid.T) {
				e := kept{keys.Draw(t, "key"), rapid.Int().Draw(t, "value"), rapid.Int64Range(0, 2*limit).Draw(t, "bytes")}
				c.Put(e.key, e.value, e.bytes)
				take(e.key)
				for model = append(model, e); total() > limit && len(model) > 1; {
					model = model[1:]
				}
			},
			"get": func(t *rapid.T) {
				key := keys.Draw(t, "key")
				want, present := take(key)
				if present {
					model = append(model, want)
				}
				if got, ok := c.Get(key); ok != present || got != want.value {
					t.Fatalf("got %d, %v; want %d, %v", got, ok, want.value, present)
				}
			},
			"remove": func(t *rapid.T) {
				key := keys.Draw(t, "key")
				c.Remove(key)
				take(key)
			},
			"remove odd": func(*rapid.T) {
				c.RemoveFunc(func(key int) bool { return key%2 == 1 })
				model = slices.DeleteFunc(model, func(e kept) bool { return e.key%2 == 1 })
			},
			"": func(t *rapid.T) {
				if c.Len() != len(model) || c.bytes != total() {
					t.Fatalf("%d values take %d bytes; want %d and %d", c.Len(), c.bytes, len(model), total())
				}
			},
		})
	})
}

func TestSlabsAreAlignedAndApart(t *testing.T) {
	a, b := TakeSlab(), TakeSlab()
	defer a.Release()
	defer b.Release()
	if a == b || uintptr(unsafe.Pointer(a))%4096 != 0 || uintptr(unsafe.Pointer(b))%4096 != 0 {
		t.Errorf("slabs at %p and %p", a, b)
	}
}

func TestOnlySlabsThatNobodyHasNeededAreDropped(t *testing.T) {
	Trim()
	Trim()
	a, b := TakeSlab(), TakeSlab()
	a.Release()
	b.Release()
	first := Trim()
	TakeSlab().Release()
	if second := Trim(); first != 0 || second != 1 || TakeSlab() != b {
		t.Errorf("dropped %d and then %d of two slabs, of which one was used again", first, second)
	}
}
