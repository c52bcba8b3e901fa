/*
 * What the SVE classes share.
 *
 * A vector is a run of 128-bit segments, of which the first is the V register. Most instructions work on each segment
 * apart, so their functions are written for one, and are called for each with `t->segment` set. The function of a row
 * with the trait !whole is called once. It reads all that it needs before it writes a segment that it may yet read.
 *
 * A predicate is a vector with a byte, all ones or zero, for each of its bits. An element is active if its lowest byte
 * is set. In a row, `reserved` is the set of sizes that it lacks, and a destructive form has its first operand in `rd`.
 */
#pragma once

#include "frontend/float/lanes.h"
#include "frontend/simd/simd.h"
#include "frontend/sve/length.h"

/* A whole vector or predicate. */
typedef struct Segments {
    IrValue v[SVE_MOST_SEGMENTS];
} Segments;

/* Runs a statement with each `t->segment` in turn, and leaves that zero. */
#define FOR_EACH_SEGMENT(t) for ((t)->segment = 0; (t)->segment < (t)->segments || ((t)->segment = 0); (t)->segment++)

static inline unsigned element_count(const Translator *t, IrSize size)
{
    return t->segments * ir_lane_count(size);
}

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

/* The numbers of a segment's elements in the whole vector. */
static inline IrValue lane_numbers(IrRegion *ir, IrSize size, unsigned segment)
{
    IrVector numbers = { 0 };
    for (unsigned i = 0; i < ir_lane_count(size); i++)
        ir_set_lane(&numbers, size, i, segment * ir_lane_count(size) + i);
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

/* ---- segments.c ---- */

Segments read_whole_z(Translator *t, unsigned number);
Flow write_whole_z(Translator *t, unsigned number, const Segments *whole);
/* Writes the same to each segment. */
Flow fill_z(Translator *t, unsigned number, IrValue segment);
/* Writes a scalar, and clears the rest of the Z register. */
Flow write_v(Translator *t, unsigned number, IrSize width, IrValue value);

/* ---- move.c ---- */

Segments reverse_elements(Translator *t, IrSize size, const Segments *n);

/* ---- long_moves.c: what helpers do for vectors of more than one segment ---- */

Flow long_splice(Translator *t, IrSize size, unsigned pg, unsigned rd, unsigned first, unsigned second);
Flow long_compact(Translator *t, IrSize size, unsigned pg, unsigned rd, unsigned rn);
Flow long_table(Translator *t, IrSize size, unsigned registers, bool keeps, unsigned rd, unsigned rn, unsigned rm);
Flow long_histogram(Translator *t, IrSize size, unsigned pg, unsigned rd, unsigned rn, unsigned rm);

/* ---- predicates.c: first what concerns the current segment ---- */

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
IrValue segment_bits(Translator *t, IrSize size, unsigned number);
IrValue segment_from_bits(IrRegion *ir, IrValue bits);
/* For a row without !whole: test_predicate(), once it has had every segment of the two predicates. */
void test_segment(Translator *t, IrValue governing, IrValue predicate);

/* ---- And then whole predicates ---- */

static inline unsigned word_count(const Translator *t)
{
    return (t->segments + 1U) / 2;
}

Segments read_whole_predicate(Translator *t, unsigned number);
void write_whole_predicate(Translator *t, unsigned number, const Segments *whole, bool is_irregular);
PredicateBits bits_of(Translator *t, const Segments *predicate);
/* The bits of a predicate register that count for this size. */
PredicateBits predicate_bits(Translator *t, IrSize size, unsigned number);
/* The bits of a predicate whose elements are all active. */
PredicateBits all_elements(Translator *t, IrSize size);
void write_predicate_bits(Translator *t, unsigned number, PredicateBits bits);
/* 64 ones if the integer, which has at most 63 bits, is not zero. */
IrValue any_bit(IrRegion *ir, IrValue bits);
IrValue any_active(Translator *t, PredicateBits bits);
/* 64 ones if the highest bit of `governing` is also in `bits`. */
IrValue last_is_set(Translator *t, PredicateBits governing, PredicateBits bits);
/* PredTest(), into the flags. */
void test_predicate(Translator *t, PredicateBits governing, PredicateBits bits);
/* How many elements are active, as an integer. */
IrValue count_active(Translator *t, IrSize size, const Segments *predicate);
/* DecodePredCount() */
unsigned pattern_count(const Translator *t, IrSize size, unsigned pattern);
/* The predicate in which that many elements from the first are active. */
Segments first_elements(Translator *t, IrSize size, IrValue count);

/* For sums over the words of a predicate, which start as IR_NONE so that a single word costs nothing more. */
static inline IrValue add_bits(IrRegion *ir, IrValue sum, IrValue bits)
{
    return sum ? ir_or(ir, IR_I64, sum, bits) : bits;
}

/* Yields `value` if the sum has no bit, else zero. */
static inline IrValue unless_any(IrRegion *ir, IrValue sum, IrValue value)
{
    return sum ? ir_andn(ir, IR_I64, value, any_bit(ir, sum)) : value;
}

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
