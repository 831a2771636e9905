package format

import (
	"errors"
	"fmt"
	"strings"
)

// MaxLabelSize bounds a label file.
const MaxLabelSize = 1 << 20

// ErrFuture marks a pool that only a later release can open.
var ErrFuture = errors.New("it needs a newer ecfs")

// Label says whose a directory is.
type Label struct {
	Version uint32
	// Features names what a reader must know beyond the version. None is defined yet.
	Features []string
	Pool     PoolID
	Member   MemberID
	// Serial is the commit as of which Paths was written.
	Serial Commit
	Paths  []KnownPath
}

// KnownPath is where a member was last seen.
type KnownPath struct {
	Member MemberID
	Path   string
}

func (l *Label) fields(c *codec) {
	number(c, &l.Version)
	if c.reading && l.Version > Version {
		return
	}
	c.require(l.Version > 0)
	list(c, &l.Features, text)
	fixed(c, &l.Pool)
	fixed(c, &l.Member)
	number(c, &l.Serial)
	list(c, &l.Paths, nested)
}

func (p *KnownPath) fields(c *codec) {
	fixed(c, &p.Member)
	text(c, &p.Path)
}

// Encode gives the contents of a label file.
func (l *Label) Encode() []byte { return wrap(labelEnvelope, 0, l) }

// DecodeLabel reads a label file.
func DecodeLabel(b []byte) (Label, error) {
	var l Label
	switch err := unwrap(labelEnvelope, 0, b, &l); {
	case err != nil:
		return Label{}, err
	case l.Version > Version:
		return Label{}, fmt.Errorf("its format is version %d and this program knows version %d: %w", l.Version, Version, ErrFuture)
	case len(l.Features) > 0:
		return Label{}, fmt.Errorf("it uses the feature %q: %w", strings.Join(l.Features, ", "), ErrFuture)
	}
	return l, nil
}
