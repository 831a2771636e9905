package report

import "time"

// Entry is one line of a pool's history.
type Entry struct {
	Time time.Time `json:"time"`
	// Event is an Event's Kind, or command or mounted.
	Event  string  `json:"event"`
	Member *string `json:"member"`
	Text   string  `json:"text"`
}

// Nullable gives nil for an empty string.
func Nullable(s string) *string {
	if s == "" {
		return nil
	}
	return &s
}
