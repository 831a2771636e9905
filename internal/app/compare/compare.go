// Package compare sets the codes' costs side by side. Every figure is counted
// from a code's plans; none is tabulated.
package compare

import (
	"runtime"

	"golang.org/x/sync/errgroup"

	"ecfs/coding"
)

// ReedSolomon is the name under which plain Reed-Solomon can be chosen.
const ReedSolomon = "diagonal:s=1"

// Code is one code's costs at one geometry, in symbols. Scripts rely on its JSON fields.
type Code struct {
	Name   string   `json:"code"`
	Data   int      `json:"data"`
	Parity int      `json:"parity"`
	L      int64    `json:"l"`
	Update Range    `json:"update"`
	Repair []Repair `json:"repair"`

	code *coding.Code
}

// Range bounds the parity symbols that one data symbol touches.
type Range struct {
	Min int `json:"min"`
	Max int `json:"max"`
}

// Repair is the cost of regenerating one column of one codeword.
type Repair struct {
	Column      int   `json:"column"`
	Helpers     int   `json:"helpers"`
	Read        int64 `json:"read"`
	Transferred int64 `json:"transferred"`
}

// Measure counts the costs of one code.
func Measure(name string, k, r int) (Code, error) {
	code, err := coding.New(name, k, r)
	if err != nil {
		return Code{}, err
	}
	costs := code.Costs()
	c := Code{Name: code.Name(), Data: k, Parity: r, L: costs.L, Update: Range{costs.UpdateMin, costs.UpdateMax}, code: code}
	for _, cost := range costs.Repair {
		c.Repair = append(c.Repair, Repair(cost))
	}
	return c, nil
}

// Mean is the average cost of some repairs, in columns for each one rebuilt.
func (c Code) Mean(repairs []Repair) (read, transferred float64) {
	for _, r := range repairs {
		read += float64(r.Read)
		transferred += float64(r.Transferred)
	}
	symbols := float64(len(repairs)) * float64(c.L)
	return read / symbols, transferred / symbols
}

// CutSet is the fewest columns that any MDS code can transfer to rebuild one.
func CutSet(k, r int) float64 { return float64(k+r-1) / float64(r) }

// Table is every code at one geometry.
type Table struct {
	Data   int `json:"data"`
	Parity int `json:"parity"`
	// Codes begins with the default, if that exists here.
	Codes       []Code        `json:"codes"`
	Unavailable []Unavailable `json:"unavailable"`
	ReedSolomon Code          `json:"reed_solomon"`
	CutSet      float64       `json:"cut_set_columns"`
}

// Unavailable is a code that lacks the geometry.
type Unavailable struct {
	Name   string `json:"code"`
	Reason string `json:"reason"`
}

// All counts the costs of every code. It fails only where no code has the geometry.
func All(k, r int) (Table, error) {
	plain, err := Measure(ReedSolomon, k, r)
	if err != nil {
		return Table{}, err
	}
	names := coding.Names()
	codes, errs := make([]Code, len(names)), make([]error, len(names))
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i, name := range names {
		group.Go(func() error {
			codes[i], errs[i] = Measure(name, k, r)
			return nil
		})
	}
	_ = group.Wait() // each error belongs to its code
	t := Table{Data: k, Parity: r, Codes: []Code{}, Unavailable: []Unavailable{}, ReedSolomon: plain, CutSet: CutSet(k, r)}
	for i, name := range names {
		if errs[i] != nil {
			t.Unavailable = append(t.Unavailable, Unavailable{name, errs[i].Error()})
		} else {
			t.Codes = append(t.Codes, codes[i])
		}
	}
	return t, nil
}

// FewestReads returns the code that reads least to rebuild a member, among
// those whose small writes touch at most twice the parity that they must. It
// is plain Reed-Solomon if none reads less than that.
func (t Table) FewestReads() Code {
	best := t.ReedSolomon
	for _, c := range t.Codes {
		read, _ := c.Mean(c.Repair)
		bestRead, _ := best.Mean(best.Repair)
		if c.Update.Max <= 2*t.Parity && (read < bestRead || read == bestRead && c.Update.Max < best.Update.Max) {
			best = c
		}
	}
	return best
}
