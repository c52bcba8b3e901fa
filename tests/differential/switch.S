/* The parts of the runner that C cannot express. See runner.h. */
#include "tests/differential/runner.h"

#include <asm/unistd.h>

.macro function name
    .global \name
    .type \name, %function
\name:
.endm

.macro address_of register, symbol
    adrp \register, \symbol
    add \register, \register, :lo12:\symbol
.endm

/* Applies `op`, a load or a store, to X0 to X29 of the state at X30. */
.macro each_register op
    .irp n, 0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29
    \op x\n, [x30, 8 * \n]
    .endr
.endm

/* The same for the V or Z registers. It then sets X0 to the predicates, or goes to `without_sve`. */
.macro each_vector op, without_sve
    address_of x1, sve_bytes
    ldr x1, [x1]
    add x0, x30, STATE_V
    cbnz x1, 8f
    .irp n, 0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31
    \op q\n, [x0, 16 * \n]
    .endr
    b \without_sve
8:  .irp n, 0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31
    \op z\n, [x0, \n, mul vl]
    .endr
    add x0, x0, x1, lsl 5
.endm

.macro each_predicate op
    .irp n, 0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15
    \op p\n, [x0, \n, mul vl]
    .endr
.endm

/* Applies `op` to the registers that C expects a call to preserve, at X0. */
.macro each_preserved op
    .irp n, 19,20,21,22,23,24,25,26,27,28,29,30
    \op x\n, [x0, 8 * (\n - 18)]
    .endr
.endm

    .arch_extension sve
    .text
function _start
    b run_batch

function run_case
    address_of x0, caller
    each_preserved str
    mov x1, sp
    str x1, [x0]

    address_of x30, state
    each_vector ldr, 1f
    ldr p0, [x0, 16, mul vl]
    wrffr p0.b
    each_predicate ldr
1:  ldr x0, [x30, STATE_SP]
    mov sp, x0
    ldr x0, [x30, STATE_FPCR]
    msr fpcr, x0
    ldr x0, [x30, STATE_FPSR]
    msr fpsr, x0
    ldr x0, [x30, STATE_NZCV]
    msr nzcv, x0
    ldr x0, [x30, 8 * 30]
    msr tpidr_el0, x0
    clrex
    each_register ldr
    ldr x30, [x30, STATE_PC]
    br x30

function leave_case
    address_of x30, state
    each_register str
    mrs x0, tpidr_el0
    str x0, [x30, 8 * 30]
    mov x0, sp
    str x0, [x30, STATE_SP]
    mrs x0, nzcv
    str x0, [x30, STATE_NZCV]
    mrs x0, fpcr
    str x0, [x30, STATE_FPCR]
    mrs x0, fpsr
    str x0, [x30, STATE_FPSR]
    str xzr, [x30, STATE_PC]
    each_vector str, abandon_case
    each_predicate str
    rdffr p0.b
    str p0, [x0, 16, mul vl]

function abandon_case
    address_of x0, caller
    each_preserved ldr
    ldr x1, [x0]
    mov sp, x1
    ret

function system_call
    mov x8, x6
    svc 0
    ret

function start_thread
    mov x9, x2
    mov x8, __NR_clone
    svc 0
    cbz x0, 1f
    ret
1:  br x9

    .bss
    .balign 8
caller: /* SP, then X19 to X30. */
    .skip 8 * 13

    .section .note.GNU-stack, "", %progbits
