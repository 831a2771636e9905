package arith

import (
	"errors"
	"fmt"
	"slices"
)

// ErrSingular is returned for a square matrix that has no inverse.
var ErrSingular = errors.New("arith: matrix is singular")

// Matrix is a matrix over the field. It behaves like a slice: copies share
// their entries, and an index out of range panics. Any number of goroutines
// may use it while none changes it.
type Matrix struct {
	rows, cols int
	entries    []byte
}

// NewMatrix returns a matrix of zeros. A negative dimension counts as 0.
func NewMatrix(rows, cols int) Matrix {
	rows, cols = max(rows, 0), max(cols, 0)
	return Matrix{rows, cols, make([]byte, rows*cols)}
}

// Rows returns the number of rows.
func (m Matrix) Rows() int { return m.rows }

// Cols returns the number of columns.
func (m Matrix) Cols() int { return m.cols }

// At returns the entry in row i and column j.
func (m Matrix) At(i, j int) byte { return m.Row(i)[j] }

// Set stores v in row i and column j.
func (m Matrix) Set(i, j int, v byte) { m.Row(i)[j] = v }

// Row returns row i itself, not a copy: writing to it changes the matrix.
func (m Matrix) Row(i int) []byte {
	end := (i + 1) * m.cols
	return m.entries[i*m.cols : end : end]
}

// Mul returns the product of m and n as a new matrix, or ErrSize unless m has
// as many columns as n has rows.
func (m Matrix) Mul(n Matrix) (Matrix, error) {
	if m.cols != n.rows {
		return Matrix{}, fmt.Errorf("%w: cannot multiply a %dx%d matrix by a %dx%d one",
			ErrSize, m.rows, m.cols, n.rows, n.cols)
	}
	product := NewMatrix(m.rows, n.cols)
	active.apply(product.rowSlices(), n.rowSlices(), m.entries, false)
	return product, nil
}

// Inverse returns the inverse of m as a new matrix. It returns ErrSize if m is
// not square, and ErrSingular if it has no inverse.
func (m Matrix) Inverse() (Matrix, error) {
	n := m.rows
	if n != m.cols {
		return Matrix{}, fmt.Errorf("%w: cannot invert a %dx%d matrix, which is not square", ErrSize, n, m.cols)
	}
	// The row operations that turn the left half of [m | I] into I turn the
	// right half into the inverse.
	rows := NewMatrix(n, 2*n).rowSlices()
	for i, row := range rows {
		copy(row, m.Row(i))
		row[n+i] = 1
	}
	if !reduce(rows) {
		return Matrix{}, ErrSingular
	}
	inverse := NewMatrix(n, n)
	for i, row := range rows {
		copy(inverse.Row(i), row[n:])
	}
	return inverse, nil
}

// reduce turns the leading square of rows into the identity by Gauss-Jordan
// elimination, and reports whether that was possible.
func reduce(rows [][]byte) bool {
	for col := range rows {
		below := slices.IndexFunc(rows[col:], func(row []byte) bool { return row[col] != 0 })
		if below < 0 {
			return false
		}
		rows[col], rows[col+below] = rows[col+below], rows[col]
		scale := Inv(rows[col][col])
		for j, v := range rows[col] {
			rows[col][j] = Mul(scale, v)
		}
		for i, row := range rows {
			if i != col && row[col] != 0 {
				active.apply(rows[i:i+1], rows[col:col+1], []byte{row[col]}, true)
			}
		}
	}
	return true
}

func (m Matrix) rowSlices() [][]byte {
	rows := make([][]byte, m.rows)
	for i := range rows {
		rows[i] = m.Row(i)
	}
	return rows
}
