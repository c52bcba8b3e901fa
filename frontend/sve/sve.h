/*
 * What the SVE classes share. Vectors have 128 bits, so the Z registers are the V registers.
 *
 * A predicate is a vector with a byte, all ones or zero, for each of its bits. An element is active if its lowest byte
 * is set. In a row, `reserved` is the set of sizes that it lacks, and a destructive form has its first operand in `rd`.
 */
#pragma once

#include "frontend/float/lanes.h"
#include "frontend/simd/simd.h"

enum {
    SVE_PREDICATE_BYTES = IR_VECTOR_BYTES / 8
};

/* The `form` of an access: what the bits 20:16 add to its base. */
typedef enum SveAddressing {
    ADDRESS_IMMEDIATE,  /* Xn, and a multiple of what the instruction moves. */
    ADDRESS_SCALAR,     /* Xn, and Xm elements. */
    ADDRESS_OFFSETS_32, /* Xn, and the low halves of Zm's elements, extended and perhaps scaled. */
    ADDRESS_OFFSETS_64,
    ADDRESS_BASES_IMMEDIATE, /* Zn's elements, and a number of elements. */
    ADDRESS_BASES_SCALAR,    /* Zn's elements, and Xm bytes. */
} SveAddressing;

/* Which of a load's active elements may fault. One that may not is cleared from FFR instead, with all after it. */
typedef enum SveFaults {
    FAULTS_ALL,
    FAULTS_FIRST,
    FAULTS_NONE,
} SveFaults;

/* What an instruction takes from two predicates, element by element or bit by bit. */
typedef enum SvePermute {
    PERMUTE_ZIP,
    PERMUTE_UZP,
    PERMUTE_TRN,
} SvePermute;

/* The immediates of floating-point arithmetic, as a pair for each row. */
typedef enum SveFloatPair {
    PAIR_HALF_ONE,
    PAIR_HALF_TWO,
    PAIR_ZERO_ONE,
} SveFloatPair;

static inline bool has_size(unsigned sizes, IrSize size)
{
    return sizes >> size & 1;
}

static inline Lanes sve_lanes(const Translator *t, IrSize size, bool is_signed)
{
    return (Lanes){ .ir = t->ir, .size = size, .width = IR_SIZE_128, .is_signed = is_signed, .is_quiet = true };
}

static inline FloatLanes sve_floats(const Translator *t, IrSize size, IrSize width)
{
    return (FloatLanes){ .floats = { t->ir, size, width }, .unusual = t->mode.unusual_fpcr, .ignores_ahp = true };
}

static inline Flow write_z(Translator *t, unsigned rd, IrValue value)
{
    return write_low(t, rd, IR_SIZE_128, value);
}

/* 0, 1, 2 and so on, in lanes of this size. */
static inline IrValue lane_numbers(IrRegion *ir, IrSize size)
{
    IrVector numbers = { 0 };
    for (unsigned i = 0; i < ir_lane_count(size); i++)
        ir_set_lane(&numbers, size, i, i);
    return ir_vconst(ir, numbers);
}

/* Each container is filled with copies of its lane `index`. */
static inline IrValue spread_lane(IrRegion *ir, IrSize size, IrSize container, unsigned index, IrValue n)
{
    IrVector pattern;
    for (unsigned i = 0; i < IR_VECTOR_BYTES; i++)
        pattern.u8[i] = (i >> container << container) + (index << size) + i % (1U << size);
    return ir_vshuffle(ir, n, pattern);
}

/* The low part of each container, packed into the low end of the vector. The rest is zero. */
static inline IrValue pack_lanes(IrRegion *ir, IrSize size, IrSize container, IrValue n)
{
    for (; container > size; container--)
        n = ir_vnarrow(ir, container - 1, n);
    return n;
}

static inline IrValue unpack_lanes(IrRegion *ir, IrSize size, IrSize container, bool is_signed, IrValue n)
{
    for (; size < container; size++)
        n = ir_vwiden(ir, size, is_signed, false, n);
    return n;
}

/* The indexed forms share bits 22 and 20:16 between the number of a register and an index into it. */
typedef struct Indexed {
    IrValue vector;
    unsigned index;
} Indexed;

static inline Indexed split_indexed(Translator *t, unsigned size_field, unsigned rm)
{
    unsigned register_bits = size_field == IR_SIZE_64 ? 4 : 3;

    return (Indexed){ read_vector(t, rm % (1U << register_bits)), ((size_field == 1) << 5 | rm) >> register_bits };
}

/* Their size field has two values for halfwords. */
static inline IrSize indexed_size(unsigned size_field)
{
    return size_field == IR_SIZE_8 ? IR_SIZE_16 : size_field;
}

/* Zm, or copies of the part of it that is indexed. */
static inline IrValue read_second(Translator *t, bool indexed, IrSize part, unsigned size_field, unsigned rm)
{
    if (!indexed)
        return read_vector(t, rm);
    Indexed m = split_indexed(t, size_field, rm);
    return ir_vbroadcast_lane(t->ir, part, m.vector, m.index);
}

/* ---- predicates.c ---- */

IrValue read_predicate(Translator *t, unsigned number);
/* `is_irregular` says that it depends on data, so that any element is as likely to be inactive as the last. */
void write_predicate(Translator *t, unsigned number, IrValue predicate, bool is_irregular);
/* All ones in the active lanes of a predicate register. */
IrValue active_lanes(Translator *t, IrSize size, unsigned pg);
/* The opposite: clears all but the lowest byte of each lane. */
IrValue lanes_as_predicate(IrRegion *ir, IrSize size, IrValue lanes);
/* An integer of 64 ones if the element is active, else zero. */
IrValue element_is_active(Translator *t, IrSize size, unsigned pg, unsigned index);
/* The bits of a predicate register that count for this size, as an integer. */
IrValue predicate_bits(Translator *t, IrSize size, unsigned number);
IrValue predicate_from_bits(IrRegion *ir, IrValue bits);
/* 64 ones if the integer, which has at most 63 bits, is not zero. */
IrValue any_bit(IrRegion *ir, IrValue bits);
/* 64 ones if the highest bit of `governing` is also in `bits`. */
IrValue last_is_set(IrRegion *ir, IrValue governing, IrValue bits);
/* PredTest(), into the flags. */
void test_predicate(IrRegion *ir, IrValue governing, IrValue bits);
/* How many elements are active, as an integer. */
IrValue count_active(IrRegion *ir, IrSize size, IrValue predicate);
/* DecodePredCount() */
unsigned pattern_count(IrSize size, unsigned pattern);
/* The predicate in which that many elements from the first are active. */
IrValue first_elements(IrRegion *ir, IrSize size, IrValue count);

/* As ir_vselect(), which cannot tell that a mask from a predicate has whole bytes. */
static inline IrValue select_active(IrRegion *ir, IrValue active, IrValue if_active, IrValue otherwise)
{
    return ir_vop3(ir, IR_OP_vchoose, otherwise, if_active, active);
}

/* Writes the active lanes, and keeps the others. */
static inline Flow write_merged(Translator *t, IrSize size, unsigned pg, unsigned rd, IrValue value)
{
    IrValue active = active_lanes(t, size, pg);

    return write_z(t, rd, select_active(t->ir, active, value, read_vector(t, rd)));
}
