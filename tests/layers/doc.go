// Package layers keeps imports pointing downward, so that each package can be
// read and tested with only those below it. It holds tests only.
package layers
