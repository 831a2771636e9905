//go:build !purego

#include "textflag.h"

// Both routines walk [from, to), a positive multiple of 64 bytes, in blocks of
// four vectors. The sums of a block stay in V16 to V31, four for each output,
// while every input is taken into them.

#define TABLE   R0
#define OUT     R1
#define OUTPUTS R2
#define IN      R3
#define INPUTS  R4
#define COEF    R5
#define POS     R6
#define END     R7
#define ADDING  R8
#define PAIRED  R9
#define HEADER  R10 // the slice header of the next input
#define LEFT    R11 // inputs not yet read
#define COLUMN  R12 // the next input's coefficient for the first output
#define FACTOR  R13 // this input's coefficient for the next output
#define ADDR    R14

#define SLICE 24

#define OUTPUT_ADDR(i) \
	MOVD (i*SLICE)(OUT), ADDR; \
	ADD  POS, ADDR

#define LOAD_OUTPUT(i, a, b, c, d) \
	OUTPUT_ADDR(i); \
	VLD1 (ADDR), [a.B16, b.B16, c.B16, d.B16]

#define STORE_OUTPUT(i, a, b, c, d) \
	OUTPUT_ADDR(i); \
	VST1 [a.B16, b.B16, c.B16, d.B16], (ADDR)

#define NEXT_INPUT(a, b, c, d) \
	MOVD.P SLICE(HEADER), ADDR; \
	ADD    POS, ADDR; \
	SUB    $1, LEFT; \
	VLD1   (ADDR), [a.B16, b.B16, c.B16, d.B16]

// ADD_NEXT_INPUT overwrites V4 to V7.
#define ADD_NEXT_INPUT(a, b, c, d) \
	NEXT_INPUT(V4, V5, V6, V7); \
	VEOR V4.B16, a.B16, a.B16; \
	VEOR V5.B16, b.B16, b.B16; \
	VEOR V6.B16, c.B16, c.B16; \
	VEOR V7.B16, d.B16, d.B16

#define ZERO(a, b, c, d) \
	VMOVI $0, a.B16; \
	VMOVI $0, b.B16; \
	VMOVI $0, c.B16; \
	VMOVI $0, d.B16

// SPLIT leaves the low nibbles in x. V15 holds bytes of 0x0F.
#define SPLIT(x, high) \
	VUSHR $4, x.B16, high.B16; \
	VAND  V15.B16, x.B16, x.B16

// PRODUCT looks both nibbles up in V8 and V9, and adds the results to sum.
#define PRODUCT(low, high, sum) \
	VTBL low.B16, [V8.B16], V10.B16; \
	VTBL high.B16, [V9.B16], V11.B16; \
	VEOR V10.B16, sum.B16, sum.B16; \
	VEOR V11.B16, sum.B16, sum.B16

// MULTIPLY takes the split input in V0 to V7 into the sums of the next output.
#define MULTIPLY(a, b, c, d) \
	MOVBU (FACTOR), ADDR; \
	ADD   INPUTS, FACTOR; \
	ADD   ADDR<<5, TABLE, ADDR; \
	VLD1  (ADDR), [V8.B16, V9.B16]; \
	PRODUCT(V0, V4, a); \
	PRODUCT(V1, V5, b); \
	PRODUCT(V2, V6, c); \
	PRODUCT(V3, V7, d)

#define IF_OUTPUTS(n, label) \
	CMP $n, OUTPUTS; \
	BEQ label

// func multiplyNEON(table *[256][32]byte, out, in [][]byte, coef []byte, from, to int, add, paired bool)
TEXT ·multiplyNEON(SB), NOSPLIT, $0-98
	MOVD  table+0(FP), TABLE
	MOVD  out_base+8(FP), OUT
	MOVD  out_len+16(FP), OUTPUTS
	MOVD  in_base+32(FP), IN
	MOVD  in_len+40(FP), INPUTS
	MOVD  coef_base+56(FP), COEF
	MOVD  from+80(FP), POS
	MOVD  to+88(FP), END
	MOVBU add+96(FP), ADDING
	MOVBU paired+97(FP), PAIRED
	VMOVI $15, V15.B16

block:
	MOVD IN, HEADER
	MOVD INPUTS, LEFT
	MOVD COEF, COLUMN
	CBZ  ADDING, fresh
	LOAD_OUTPUT(0, V16, V17, V18, V19)
	IF_OUTPUTS(1, input)
	LOAD_OUTPUT(1, V20, V21, V22, V23)
	IF_OUTPUTS(2, input)
	LOAD_OUTPUT(2, V24, V25, V26, V27)
	IF_OUTPUTS(3, input)
	LOAD_OUTPUT(3, V28, V29, V30, V31)
	B    input

fresh:
	ZERO(V16, V17, V18, V19)
	ZERO(V20, V21, V22, V23)
	ZERO(V24, V25, V26, V27)
	ZERO(V28, V29, V30, V31)

input:
	NEXT_INPUT(V0, V1, V2, V3)
	CBZ PAIRED, split
	ADD_NEXT_INPUT(V0, V1, V2, V3)

split:
	SPLIT(V0, V4)
	SPLIT(V1, V5)
	SPLIT(V2, V6)
	SPLIT(V3, V7)
	MOVD COLUMN, FACTOR
	MULTIPLY(V16, V17, V18, V19)
	IF_OUTPUTS(1, multiplied)
	MULTIPLY(V20, V21, V22, V23)
	IF_OUTPUTS(2, multiplied)
	MULTIPLY(V24, V25, V26, V27)
	IF_OUTPUTS(3, multiplied)
	MULTIPLY(V28, V29, V30, V31)

multiplied:
	ADD  $1, COLUMN
	CBNZ LEFT, input

	STORE_OUTPUT(0, V16, V17, V18, V19)
	IF_OUTPUTS(1, stored)
	STORE_OUTPUT(1, V20, V21, V22, V23)
	IF_OUTPUTS(2, stored)
	STORE_OUTPUT(2, V24, V25, V26, V27)
	IF_OUTPUTS(3, stored)
	STORE_OUTPUT(3, V28, V29, V30, V31)

stored:
	ADD $64, POS
	CMP END, POS
	BLT block
	RET

// func xorNEON(out, in [][]byte, from, to int, add bool)
TEXT ·xorNEON(SB), NOSPLIT, $0-65
	MOVD  out_base+0(FP), OUT
	MOVD  in_base+24(FP), IN
	MOVD  in_len+32(FP), INPUTS
	MOVD  from+48(FP), POS
	MOVD  to+56(FP), END
	MOVBU add+64(FP), ADDING

block:
	MOVD IN, HEADER
	MOVD INPUTS, LEFT
	ZERO(V16, V17, V18, V19)
	CBZ  ADDING, input
	LOAD_OUTPUT(0, V16, V17, V18, V19)

input:
	ADD_NEXT_INPUT(V16, V17, V18, V19)
	CBNZ LEFT, input

	STORE_OUTPUT(0, V16, V17, V18, V19)
	ADD $64, POS
	CMP END, POS
	BLT block
	RET
