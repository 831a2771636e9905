package index

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"net"

	"ecfs/internal/base/format"
)

// A process and its child take turns to send a message. Numbers are big-endian,
// so that a key on the wire also sorts well in the store.
//
//	message:  verb, 1 byte | length, 4 bytes | body
//	key:      table, 8 bytes | kind, 1 byte | offset, 8 bytes
//	item:     key | length, 4 bytes | value

// verb says what a message is, and so what its body holds.
type verb uint8

const (
	getValue    verb = 1 + iota // a key; the answer is its value
	putItems                    // items
	listTables                  // the answer is tables, of 8 bytes each
	dropTable                   // a table
	loadWitness                 // the answer is the witness's file
	saveWitness                 // the witness's file

	answerDone
	answerAbsent
	answerFailed // the error, in words
)

const (
	headerSize = 1 + 4
	tableSize  = 8
	keySize    = tableSize + 1 + 8
	// maxBody leaves room for the keys of the smallest values.
	maxBody = 4 * MaxPutBytes
)

var errMalformed = errors.New("malformed message")

type message struct {
	verb verb
	body []byte
}

func (m message) isAnswer() bool { return m.verb >= answerDone && m.verb <= answerFailed }

func (m message) send(w io.Writer) error {
	parts := net.Buffers{binary.BigEndian.AppendUint32([]byte{byte(m.verb)}, uint32(len(m.body)))}
	if len(m.body) > 0 {
		parts = append(parts, m.body)
	}
	_, err := parts.WriteTo(w)
	return err
}

// await returns once a whole message is in the buffer. It takes nothing from there.
func await(r *bufio.Reader) error {
	header, err := r.Peek(headerSize)
	if err == nil {
		_, err = r.Peek(headerSize + int(min(binary.BigEndian.Uint32(header[1:]), maxBody)))
	}
	return err
}

func receive(r io.Reader) (message, error) {
	var header [headerSize]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return message{}, err
	}
	size := binary.BigEndian.Uint32(header[1:])
	if size > maxBody {
		return message{}, errMalformed
	}
	m := message{verb(header[0]), make([]byte, size)}
	_, err := io.ReadFull(r, m.body)
	return m, err
}

func appendTable(b []byte, id format.TableID) []byte {
	return binary.BigEndian.AppendUint64(b, uint64(id))
}

func appendKey(b []byte, k Key) []byte {
	return binary.BigEndian.AppendUint64(append(appendTable(b, k.Table), byte(k.Kind)), uint64(k.Offset))
}

func decodeTables(b []byte) (ids []format.TableID, err error) {
	if len(b)%tableSize != 0 {
		return nil, errMalformed
	}
	for ; len(b) > 0; b = b[tableSize:] {
		ids = append(ids, format.TableID(binary.BigEndian.Uint64(b)))
	}
	return ids, nil
}

func encodeItems(items []Item) []byte {
	size := 0
	for _, item := range items {
		size += keySize + 4 + len(item.Value)
	}
	b := make([]byte, 0, size)
	for _, item := range items {
		b = binary.BigEndian.AppendUint32(appendKey(b, item.Key), uint32(len(item.Value)))
		b = append(b, item.Value...)
	}
	return b
}

// eachItem calls use with the encoded key and the value of each item, which point into b.
func eachItem(b []byte, use func(key, value []byte) error) error {
	for len(b) > 0 {
		if len(b) < keySize+4 {
			return errMalformed
		}
		key, size, rest := b[:keySize], binary.BigEndian.Uint32(b[keySize:]), b[keySize+4:]
		if uint64(size) > uint64(len(rest)) {
			return errMalformed
		}
		if err := use(key, rest[:size]); err != nil {
			return err
		}
		b = rest[size:]
	}
	return nil
}
