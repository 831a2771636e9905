package report

// Created describes a new pool.
type Created struct {
	Pool     string   `json:"pool"`
	Code     string   `json:"code"`
	Data     int      `json:"data"`
	Parity   int      `json:"parity"`
	Usable   int64    `json:"usable_bytes"`
	Warnings []string `json:"warnings"`
}

// Plan says what a change that was accepted will do.
type Plan struct {
	Summary string `json:"summary"`
	// MoveBytes is about how much it will write.
	MoveBytes int64 `json:"move_bytes"`
}
