/* Instructions as text. Any thread may call these, but no signal handler: they allocate. */
#pragma once

#include "frontend/features.h"

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

/* Appends one AArch64 instruction, such as "add x0, x1, #8" or ".inst 0xffffffff", without a newline. */
void disassemble_guest(GString *text, uint64_t address, uint32_t word);

/* Whether a CPU of this model takes the word for one. */
bool word_is_tcommit(const CpuModel *model, uint32_t word);

/* Appends x86-64 code, an instruction to a line, each after its address. */
void disassemble_host(GString *text, const uint8_t *code, size_t size);
