package format

import "errors"

// ErrLost marks data for which too few columns are left.
var ErrLost = errors.New("data is damaged beyond repair")
