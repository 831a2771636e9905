package report

// Check is what a check of the structure has found.
type Check struct {
	Files       int64 `json:"files"`
	Directories int64 `json:"directories"`
	// Missing names the members that are absent.
	Missing []string `json:"missing_members"`
	// Notes are faults that redundancy covers, and that a scrub mends.
	Notes []string `json:"notes"`
	// Problems are contradictions in the pool's structure.
	Problems []string `json:"problems"`
	// Lost is whether data is beyond repair. DamagedFiles names it, as in Status.
	Lost         bool     `json:"lost"`
	DamagedFiles []string `json:"damaged_files"`
}
