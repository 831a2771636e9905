package report

// Settings describes a pool's settings, by name.
type Settings struct {
	// Values has all of them, as they are in effect.
	Values map[string]string
	// Overridden has what the pool stores for those to which a flag of the mount gives another value.
	Overridden map[string]string
}
