/* Instruction sequences that turn IrFlags into the host's flags and back. */
#pragma once

#include "tcg-lite/x86/code.h"

/* Whether x86_compute_flags() overwrites its first operand, which must then be a register. */
bool x86_flags_need_temp(uint32_t how);
/* Performs the operation that `how` names, for its flags. */
X86HostFlags x86_compute_flags(X86Asm *a, uint32_t how, X86Operand first, X86Operand second);

/* The IrFlagsKind of an image of the host's flags. */
uint32_t x86_image_kind(X86HostFlags host);
/* The image in AX that gives these flags. */
uint16_t x86_flags_image(unsigned flag_bits, X86HostFlags as);
/* Between the host's flags and their image in AX. */
void x86_make_flags_image(X86Asm *a);
void x86_load_flags_image(X86Asm *a);
/* Between a number of four bits and an IR_FLAGS_IMAGE. Both change the host's flags. */
void x86_pack_flags_image(X86Asm *a, X86Reg reg);
void x86_spread_flag_bits(X86Asm *a, X86Reg reg);

/* The flags that RFLAGS stands for. */
IrFlags x86_flags_from_host(uint64_t rflags, X86HostFlags host);
