package index

import (
	"bytes"
	"testing"
)

// Whatever is received is bounded, and is what would be sent for it.
func FuzzMessage(f *testing.F) {
	for _, m := range []message{{putItems, encodeItems(items(1, 2))}, {answerDone, appendTable(nil, 1)}, {verb: answerAbsent}} {
		var b bytes.Buffer
		_ = m.send(&b)
		f.Add(b.Bytes())
		f.Add(b.Bytes()[:b.Len()-1])
	}
	f.Add([]byte{byte(answerDone), 0xff, 0xff, 0xff, 0xff})
	f.Fuzz(func(t *testing.T, b []byte) {
		m, err := receive(bytes.NewReader(b))
		if len(m.body) > maxBody {
			t.Fatalf("%d bytes were taken for a body", len(m.body))
		}
		var again bytes.Buffer
		if err == nil && (m.send(&again) != nil || !bytes.HasPrefix(b, again.Bytes())) {
			t.Fatalf("%x is received as %x", b, again.Bytes())
		}
		if ids, err := decodeTables(m.body); err == nil && len(ids)*tableSize != len(m.body) {
			t.Fatalf("%d bytes are %d tables", len(m.body), len(ids))
		}
		size := 0
		err = eachItem(m.body, func(key, value []byte) error {
			size += len(key) + 4 + len(value)
			return nil
		})
		if err == nil && size != len(m.body) {
			t.Fatalf("%d bytes are items of %d", len(m.body), size)
		}
	})
}
