/* What the Advanced SIMD classes share: the constants in their rows, and how registers are cut into lanes. */
#pragma once

#include "frontend/simd/lanes.h"
#include "frontend/translator.h"

/* The `sizes` of a row: the element sizes that are not reserved. */
enum {
    SIZES_B = 1 << IR_SIZE_8,
    SIZES_S = 1 << IR_SIZE_32,
    SIZES_D = 1 << IR_SIZE_64,
    SIZES_BH = SIZES_B | 1 << IR_SIZE_16,
    SIZES_HS = 1 << IR_SIZE_16 | SIZES_S,
    SIZES_BHS = SIZES_B | SIZES_HS,
    SIZES_ALL = SIZES_BHS | SIZES_D,
};

/* The `form` of a modified immediate: what its eight bits stand for. */
typedef enum ImmediateForm {
    IMMEDIATE_LSL,   /* Shifted left. */
    IMMEDIATE_MSL,   /* The same, shifting in ones. */
    IMMEDIATE_BYTES, /* A byte for each bit. */
    IMMEDIATE_FLOAT,
} ImmediateForm;

static inline IrSize vector_width(bool q)
{
    return q ? IR_SIZE_128 : IR_SIZE_64;
}

/* The lanes of any instruction whose row has these fields, which are 0 where a form lacks them. */
#define LANES_OF(t, f, lane_size)                                                \
    ((Lanes){ .ir = (t)->ir,                                                     \
              .size = (lane_size),                                               \
              .width = (f)->scalar ? (IrSize)(lane_size) : vector_width((f)->q), \
              .is_signed = (f)->is_signed })

/* Besides the sizes that a row leaves out, a vector of just one lane is reserved. */
static inline bool is_reserved(Lanes lanes, unsigned sizes, bool scalar)
{
    return !(sizes >> lanes.size & 1) || (!scalar && lanes.width == lanes.size);
}

/* The highest one of a shift's immediate gives the lane size. Yields IR_SIZE_128, which no row allows, if none does. */
static inline IrSize size_of_shift(unsigned imm)
{
    return imm < 8 ? IR_SIZE_128 : (IrSize)(31 - __builtin_clz(imm / 8));
}

static inline unsigned left_count(Lanes lanes, unsigned imm)
{
    return imm - ir_lane_bits(lanes.size);
}

static inline unsigned right_count(Lanes lanes, unsigned imm)
{
    return 2 * ir_lane_bits(lanes.size) - imm;
}

static inline Flow write_low(Translator *t, unsigned rd, IrSize width, IrValue value)
{
    write_vector(t, rd, ir_vlow(t->ir, width, value));
    return FLOW_CONTINUE;
}

static inline Flow write_whole(Translator *t, unsigned rd, IrValue value)
{
    return write_low(t, rd, IR_SIZE_128, value);
}

static inline Flow write_accumulated(Translator *t, unsigned rd, Lanes lanes, LaneOp accumulate, IrValue value)
{
    return write_low(t, rd, lanes.width, lanes_accumulate(lanes, accumulate, read_vector(t, rd), value));
}

/* For rows whose second operand is Vm or, if they have `index_bits`, copies of its element H:L. */
#define ELEMENT_INDEX(f) ((f)->h << (f)->index_bits >> 1 | (f)->l)
#define READ_M(t, f, size)                                                                          \
    ((f)->index_bits ? ir_vbroadcast_lane((t)->ir, size, read_vector(t, (f)->rm), ELEMENT_INDEX(f)) \
                     : read_vector(t, (f)->rm))

/* The "2" forms of instructions that widen or narrow, where Q picks a half. */
static inline bool is_second_half(Lanes narrow)
{
    return narrow.width == IR_SIZE_128;
}

static inline Flow write_narrowed(Translator *t, unsigned rd, Lanes narrow, IrValue value)
{
    if (is_second_half(narrow))
        value = ir_vzip_low(t->ir, IR_SIZE_64, read_vector(t, rd), value);
    return write_low(t, rd, narrow.width, value);
}
