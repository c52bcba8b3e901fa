/* Instruction sequences that turn IrFlags into the host's flags and back. */
#pragma once

#include "tcg-lite/x86/code.h"

/* Whether x86_compute_flags() overwrites its first operand, which must then be a register. */
bool x86_flags_need_temp(uint32_t how);
/* Performs the operation that `how` names, for its flags. */
X86HostFlags x86_compute_flags(X86Asm *a, uint32_t how, X86Operand first, X86Operand second);

/* What AX must hold for x86_load_flags_image() to give these flags. */
uint16_t x86_flags_image(unsigned nzcv, X86HostFlags as);
void x86_load_flags_image(X86Asm *a);

/* Writes the host's flags to IrFlags.a, and returns the IrFlagsKind that describes them. */
uint32_t x86_store_flag_bytes(X86Asm *a, X86HostFlags host);
/* Between a number of four bits and four bytes that are 0 or 1. Both change the host's flags. */
void x86_pack_flag_bytes(X86Asm *a, X86Reg to, X86Operand bytes);
void x86_spread_flag_bits(X86Asm *a, X86Reg reg);

/* The flags that RFLAGS stands for. */
unsigned x86_flags_from_host(uint64_t rflags, X86HostFlags host);
