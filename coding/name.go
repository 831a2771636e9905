package coding

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/xrash/smetrics"

	"ecfs/coding/internal/family"
)

const (
	// maxNameBytes has room for a list of every d at 64 columns.
	maxNameBytes = 255
	// listKey is the one parameter that may have several values.
	listKey = "d"
)

// spec is a parsed name.
type spec struct {
	construction *construction
	params       family.Params
}

func parse(name string) (spec, error) {
	if len(name) > maxNameBytes {
		return spec{}, fmt.Errorf("%w %.20q...: a name has at most %d bytes", ErrUnknownCode, name, maxNameBytes)
	}
	base, list, hasParams := strings.Cut(strings.ToLower(name), ":")
	i := slices.IndexFunc(constructions, func(c construction) bool { return c.name == base })
	if i < 0 {
		return spec{}, fmt.Errorf("%w %q: did you mean %q? The codes are %s",
			ErrUnknownCode, name, closestName(base), strings.Join(Names(), ", "))
	}
	s := spec{&constructions[i], family.Params{}}
	if !hasParams {
		return s, nil
	}
	for param := range strings.SplitSeq(list, ",") {
		if err := s.set(param); err != nil {
			return spec{}, fmt.Errorf("%w %q: %w", ErrUnknownCode, name, err)
		}
	}
	return s, nil
}

func closestName(name string) string {
	return slices.MinFunc(Names(), func(a, b string) int {
		return smetrics.WagnerFischer(name, a, 1, 1, 2) - smetrics.WagnerFischer(name, b, 1, 1, 2)
	})
}

// set adds one "key=value" to s.
func (s spec) set(param string) error {
	c := s.construction
	key, text, hasValue := strings.Cut(param, "=")
	switch {
	case len(c.keys) == 0:
		return fmt.Errorf("%s takes no parameters", c.name)
	case !hasValue:
		return errors.New("write parameters as NAME:key=value,key=value")
	case !slices.Contains(c.keys, key):
		return fmt.Errorf("%s has no parameter %q, only %s", c.name, key, strings.Join(c.keys, ", "))
	case s.params[key] != nil:
		return fmt.Errorf("%s is given twice", key)
	case key != listKey && strings.Contains(text, "+"):
		return fmt.Errorf("%s takes a single number", key)
	}
	var values []int
	for number := range strings.SplitSeq(text, "+") {
		value, err := strconv.ParseUint(number, 10, 16)
		if err != nil {
			return fmt.Errorf("%s needs a whole number below 65536, not %q", key, number)
		}
		values = append(values, int(value))
	}
	slices.Sort(values)
	s.params[key] = slices.Compact(values)
	return nil
}

// String returns the canonical name.
func (s spec) String() string {
	name, separator := []byte(s.construction.name), ":"
	for _, key := range s.construction.keys {
		lead := separator + key + "="
		for _, value := range s.params[key] {
			name = strconv.AppendInt(append(name, lead...), int64(value), 10)
			lead, separator = "+", ","
		}
	}
	return string(name)
}

func (s spec) define(g family.Geometry) (family.Code, error) {
	if g.K < 1 || g.R < 1 {
		return family.Code{}, errors.New("a code needs at least 1 data and 1 parity column")
	}
	if g.K > maxColumns-g.R {
		return family.Code{}, fmt.Errorf("a code has at most %d columns", maxColumns)
	}
	return s.construction.define(g, s.params)
}
