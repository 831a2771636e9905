package meta

import (
	"bytes"
	"errors"

	"ecfs/internal/base/format"
	"ecfs/internal/base/index"
)

// fillBytes is about how much of a table one step of a fill takes. With a last
// block and a filter, that is within index.MaxPutBytes.
const fillBytes = 256 << 10

// fill is a walk over a table, which gives the index the blocks that it lacks, and all filters.
type fill struct {
	offset  int64
	stretch int64
	terms   []format.Term // of the stretch so far
	// items wait for the index. While that fails, no member is read again.
	items []index.Item
}

func (x *indexing) restart() {
	x.fill = nil
	x.walked.Store(0)
}

// fillPiece takes one step of a table's fill.
func (db *DB) fillPiece(t *table) error {
	if t.fill == nil {
		t.fill = &fill{}
	}
	f := t.fill
	if len(f.items) == 0 {
		if err := db.gather(t, f); err != nil {
			return err
		}
	}
	if err := db.index.Put(f.items); err != nil {
		return err
	}
	f.items = nil
	t.walked.Store(f.offset)
	if f.offset < t.Size {
		return nil
	}
	t.restart()
	t.unheard = false
	t.believed.Store(int32(indexed))
	t.fresh.Store(nil)
	return nil
}

// gather reads the next blocks, and makes items of them.
func (db *DB) gather(t *table, f *fill) error {
	copies := t.freshCopies()
	if copies == nil {
		copies = db.source.Copies(t.Table, StreamWindow)
	}
	for end := min(f.offset+fillBytes, t.Size); f.offset < end; {
		b, err := db.ifIndexed(t, f.offset)
		if b == nil && err == nil {
			b, err = readBlock(t.Table, f.offset, copies...)
			if err == nil {
				f.items = append(f.items, index.Item{Key: blockKey(t, f.offset), Value: bytes.Clone(b)})
			}
		}
		if err == nil {
			err = f.take(t, b)
		}
		if err != nil {
			return err
		}
	}
	if f.offset >= t.Size {
		f.items = append(f.items, index.Item{Key: index.Key{Table: t.ID, Kind: index.Whole}})
	}
	return nil
}

// ifIndexed gives a block if the index has it, and an error if that cannot tell.
func (db *DB) ifIndexed(t *table, offset int64) (format.TableBlock, error) {
	if t.unheard {
		return nil, nil
	}
	b, err := db.index.Get(blockKey(t, offset))
	if errors.Is(err, index.ErrAbsent) || err == nil && format.TableBlock(b).Verify(t.ID, offset) != nil {
		return nil, nil
	}
	return b, err
}

// take goes past a verified block. A filter is made only once all blocks of its stretch were seen.
func (f *fill) take(t *table, b format.TableBlock) error {
	isData := b.Kind() == format.TableData || b.Kind() == format.TableLastData
	if len(f.terms) > 0 && (!isData || stretchOf(f.offset) != f.stretch) {
		key := index.Key{Table: t.ID, Kind: index.Filter, Offset: f.stretch}
		f.items, f.terms = append(f.items, index.Item{Key: key, Value: format.EncodeFilter(t.ID, f.stretch, f.terms)}), nil
	}
	if isData {
		terms, err := appendTerms(f.terms, b)
		if err != nil {
			return err
		}
		f.stretch, f.terms = stretchOf(f.offset), terms
	}
	f.offset += int64(len(b))
	return nil
}
