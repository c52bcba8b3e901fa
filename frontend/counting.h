/*
 * Counts instructions, for a scheduled run. The count is exact wherever translated code stops, so it does not depend on
 * how the code was cut into blocks, nor on how often it stopped.
 */
#pragma once

#include "frontend/translator.h"

enum {
    /* No block is this long. A CPU with no more budget than this must run in COUNT_INSTRUCTIONS. */
    COUNT_CLOSE_RANGE = 256,
};

/* Before anything is translated: POINT_UPDATE and POINT_STEP are to count only the code in this range. */
void count_focus_on(uint64_t start, uint64_t end);

/* These enclose a block's body, and each instruction's origin. */
void count_begin_block(Translator *t, uint64_t address);
void count_end_block(Translator *t, uint64_t address);
void count_begin_instruction(Translator *t);
void count_end_instruction(Translator *t);

/* The scheduler's clock at the current instruction. */
IrValue count_read_clock(Translator *t);

/* Gives back what was charged for instructions that have not run. A transaction that has lost its pc keeps it. */
void count_settle(CpuState *cpu, bool knows_pc);
/* Sets the countdowns so far off that they will not be reached. */
void count_clear_points(CpuState *cpu);
