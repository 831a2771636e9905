//go:build !(amd64 || arm64) || purego

package arith

func vectorKernels() []kernel { return nil }

func (kernel) vectorPass(_ form, _, _ [][]byte, _ []byte, from, _ int, _ bool) int { return from }
