package coding

import (
	"ecfs/coding/internal/binary"
	"ecfs/coding/internal/diagonal"
	"ecfs/coding/internal/family"
	"ecfs/coding/internal/long"
	"ecfs/coding/internal/miser"
	"ecfs/coding/internal/rstrace"
	"ecfs/coding/internal/zigzag"
)

// construction is one of the named codes.
type construction struct {
	name   string
	keys   []string // its parameters, in canonical order
	define func(family.Geometry, family.Params) (family.Code, error)
}

var constructions = []construction{
	{"diagonal", []string{"d", "h", "s"}, diagonal.New},
	{"diagonal-compact", []string{"s"}, diagonal.NewCompact},
	{"zigzag", nil, zigzag.New},
	{"access", nil, long.NewAccess},
	{"long", []string{"extra"}, long.New},
	{"long-lowaccess", nil, long.NewLowAccess},
	{"long-update", nil, long.NewUpdate},
	{"transfer", nil, long.NewTransfer},
	{"miser", nil, miser.New},
	{"compound", nil, miser.NewCompound},
	{"binary-odd", []string{"p"}, binary.NewOdd},
	{"binary-even", []string{"p"}, binary.NewEven},
	{"rs-trace", []string{"s"}, rstrace.New},
}

// fallbacks stand in where a code lacks a geometry: diagonal, and then plain
// Reed-Solomon, which has them all.
var fallbacks = []spec{{&constructions[0], nil}, {&constructions[0], family.Params{"s": {1}}}}

// Names lists the codes that [New] accepts, the default first. Not every one
// exists at every geometry. Some take parameters:
//
//	diagonal:d=D       repair from D helpers, or from any of D1+D2+...
//	diagonal:h=H       repair H columns together; may be combined with d
//	diagonal:s=S       the base of the row digits; s=1 is plain Reed-Solomon
//	diagonal-compact:s=S, rs-trace:s=S
//	binary-odd:p=P, binary-even:p=P
func Names() []string {
	var names []string
	for _, c := range constructions {
		names = append(names, c.name)
		if c.name == "long" {
			names = append(names, "long:extra=1") // a code of its own rather than a setting
		}
	}
	return names
}
