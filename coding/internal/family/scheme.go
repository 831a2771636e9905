package family

import "ecfs/coding/internal/linear"

// Scheme is a repair. It works on units, each of which is a set of rows that
// differ only in some digits. Its sums count the rows of a unit from 0.
type Scheme struct {
	// Unit lists those digits by rising stride. They do not overlap.
	Unit []Digit
	// Helpers are the columns that are asked.
	Helpers Columns
	// Sends returns the sums that a surviving column sends, or would send if
	// it were asked; they are the same for every unit. A sum that follows
	// from earlier ones is skipped.
	Sends func(column int) []linear.Sum
	// Checks returns, for the unit with these rows, checks that determine
	// the lost symbols, and in which each surviving column's part is a
	// combination of what it sends.
	Checks func(rows []int64) []Check
}

// OneAtATime makes a [Code.Repair] of the schemes for single columns.
func OneAtATime(repair func(lost int) Scheme) func(lost, present Columns) (Scheme, bool) {
	return func(lost, _ Columns) (Scheme, bool) {
		if lost.Count() != 1 {
			return Scheme{}, false
		}
		return repair(lost.Lowest()), true
	}
}

// FromAll is a repair of a whole codeword of l rows at once, in which all the
// other columns help.
func FromAll(l int64, lost int, sends func(column int) []linear.Sum, checks []Check) Scheme {
	return Scheme{
		Unit:    []Digit{{Stride: 1, Base: int(l)}},
		Helpers: First(len(checks[0])) &^ (1 << lost),
		Sends:   sends,
		Checks:  func([]int64) []Check { return checks },
	}
}

// ByRows is a repair of a whole codeword in which each column sends, as they
// are, its symbols that occur in the checks. One that has none is not asked.
func ByRows(l int64, lost int, checks []Check) Scheme {
	sends := make([][]linear.Sum, len(checks[0]))
	scheme := FromAll(l, lost, func(column int) []linear.Sum { return sends[column] }, checks)
	parts := make([]linear.Sum, len(checks))
	for column := range scheme.Helpers.All() {
		for i, check := range checks {
			parts[i] = check[column]
		}
		for _, row := range linear.Vars(parts) {
			sends[column] = append(sends[column], linear.Sum{{Var: row, Coef: 1}})
		}
		if sends[column] == nil {
			scheme.Helpers &^= 1 << column
		}
	}
	return scheme
}
