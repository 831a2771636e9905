package repair

import (
	"fmt"
	"strings"

	"ecfs/coding"
	"ecfs/internal/base/format"
	"ecfs/stripe"
)

// widestDefault is the most data columns that a pool gets unasked.
const widestDefault = 10

// ShapeFor completes a shape for a pool of so many members, and checks it.
// Data is what the user chose, or 0.
func ShapeFor(count, data, parity int, name string) (format.Shape, *coding.Code, error) {
	shape := format.Shape{Data: data, Parity: parity, Fixed: data != 0}
	if !shape.Fixed {
		shape.Data = min(widestDefault, count-parity)
	}
	switch {
	case parity < 1 || data < 0:
		return shape, nil, fmt.Errorf("a pool needs at least one data and one parity column, not %d+%d", data, parity)
	case shape.Data < 1 || shape.Data > count-parity:
		return shape, nil, fmt.Errorf("%d data and %d parity columns need %d members, and there are %d; name more directories, or fewer columns",
			max(1, data), parity, max(1, data)+parity, count)
	}
	code, err := coding.New(name, shape.Data, parity)
	if err == nil {
		shape.Code = code.Name()
	}
	return shape, code, err
}

func family(code *coding.Code) string {
	name, _, _ := strings.Cut(code.Name(), ":")
	return name
}

// widest is the code for a pool that has grown to so many members, as far as its family goes.
func (w *Worker) widest(count int) *coding.Code {
	shape, code := w.Store.Shape()
	for k := min(widestDefault, count-shape.Parity); k > shape.Data && !shape.Fixed; k-- {
		if wider := code.WithData(k); family(wider) == family(code) {
			return wider
		}
	}
	return code
}

// follow lets the data columns grow with the member count. They need not
// shrink with it, since groups are narrower where there are too few members.
func (w *Worker) follow(tx *stripe.Tx) error {
	shape, _ := w.Store.Shape()
	code := w.widest(len(w.Set.View().InRole(format.Active, format.Narrowing)))
	if code.Data() == shape.Data {
		return nil
	}
	shape.Code, shape.Data = code.Name(), code.Data()
	return tx.SetShape(shape)
}
