package report

import "github.com/dustin/go-humanize"

// Size writes a number of bytes.
func Size(bytes int64) string { return humanize.IBytes(uint64(max(bytes, 0))) }
