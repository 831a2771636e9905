package meta

import "ecfs/internal/base/format"

// Load decodes the value of a key. It leaves the record as it is if the key is absent.
func Load(db Reader, key []byte, r format.Record) error {
	value, ok, err := db.Get(key)
	if !ok {
		return err
	}
	return format.Unmarshal(value, r)
}
