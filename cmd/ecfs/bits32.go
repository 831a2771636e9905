//go:build 386 || arm || mips || mipsle

package main

import _ "embed"

// Sizes and offsets need an int of 64 bits. No file has this name, so the build
// stops with it, before any package fails to compile in words that say less.
//
//go:embed "ecfs needs a 64-bit system, such as amd64 or arm64"
var refusal string
