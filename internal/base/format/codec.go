package format

import (
	"encoding/binary"
	"fmt"
	"reflect"
)

// Record is a structure that can be stored. Its one method lists its fields,
// and serves both directions, so that they cannot disagree.
type Record interface{ fields(c *codec) }

// Marshal encodes a record.
func Marshal(r Record) []byte {
	c := codec{buf: make([]byte, 0, 64)}
	r.fields(&c)
	return c.buf
}

// Unmarshal decodes a record, which keeps no reference to b. Optional fields
// that b lacks are zero afterwards.
func Unmarshal(b []byte, r Record) error {
	reflect.ValueOf(r).Elem().SetZero()
	c := codec{buf: b, reading: true}
	r.fields(&c)
	if c.bad {
		return fmt.Errorf("%w: malformed %T", ErrCorrupt, r)
	}
	return nil
}

// codec appends fields to buf, or takes them from it. Once bad, it yields zeros.
type codec struct {
	buf     []byte
	reading bool
	bad     bool
}

// require marks the input as damaged unless it is as it must be.
func (c *codec) require(holds bool) {
	if c.reading && !holds {
		c.bad, c.buf = true, nil
	}
}

// more stands before fields that a record gained after format 1 was released,
// and is whether they follow. They are written only if used, so a record that
// needs none of them has the bytes that it always had. A release that does not
// know them drops them when it rewrites the record.
func (c *codec) more(used bool) bool {
	if c.reading {
		return len(c.buf) > 0
	}
	return used
}

func (c *codec) take(n uint64) []byte {
	c.require(n <= uint64(len(c.buf)))
	if c.bad {
		return nil
	}
	b := c.buf[:n]
	c.buf = c.buf[n:]
	return b
}

type integer interface {
	~int | ~int64 | ~uint8 | ~uint16 | ~uint32 | ~uint64
}

// number is an integer that is not negative, as a varint.
func number[T integer](c *codec, v *T) {
	if !c.reading {
		c.buf = binary.AppendUvarint(c.buf, uint64(*v))
		return
	}
	x, n := binary.Uvarint(c.buf)
	c.require(n > 0 && uint64(T(x)) == x && T(x) >= 0)
	*v = 0
	if !c.bad {
		*v, c.buf = T(x), c.buf[n:]
	}
}

// signed is an integer of either sign, as a zigzag varint.
func signed(c *codec, v *int64) {
	x := uint64(*v<<1) ^ uint64(*v>>63)
	number(c, &x)
	if c.reading {
		*v = int64(x>>1) ^ -int64(x&1)
	}
}

// fixed is eight bytes, little-endian, for values that are random.
func fixed[T ~uint64](c *codec, v *T) {
	if !c.reading {
		c.buf = binary.LittleEndian.AppendUint64(c.buf, uint64(*v))
	} else if b := c.take(8); b != nil {
		*v = T(binary.LittleEndian.Uint64(b))
	}
}

// flag is the number 0 or 1.
func flag(c *codec, v *bool) {
	var x uint8
	if *v {
		x = 1
	}
	number(c, &x)
	c.require(x <= 1)
	if c.reading {
		*v = x == 1
	}
}

// text is a length and that many bytes.
func text[T ~string | ~[]byte](c *codec, v *T) {
	n := uint64(len(*v))
	number(c, &n)
	if c.reading {
		*v = T(string(c.take(n)))
	} else {
		c.buf = append(c.buf, *v...)
	}
}

// list is a count and that many items, of at least one byte each.
func list[T any](c *codec, v *[]T, item func(*codec, *T)) {
	n := len(*v)
	number(c, &n)
	if !c.reading {
		for i := range *v {
			item(c, &(*v)[i])
		}
		return
	}
	c.require(n <= len(c.buf))
	*v = nil
	for i := 0; i < n && !c.bad; i++ {
		var x T
		item(c, &x)
		*v = append(*v, x)
	}
}

// nested is a record inside another, behind its length, so that it too can gain fields.
func nested[T any, P interface {
	*T
	Record
}](c *codec, v *T) {
	if !c.reading {
		b := Marshal(P(v))
		text(c, &b)
		return
	}
	var n uint64
	number(c, &n)
	inner := codec{buf: c.take(n), reading: true}
	P(v).fields(&inner)
	c.require(!inner.bad)
}
