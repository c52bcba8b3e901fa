/* Instructions that only move elements, of vectors or of predicates. */
#include "frontend/decode_fields.h"
#include "frontend/sve/sve.h"

static Flow write_copies(Translator *t, IrSize size, bool predicated, bool merges, unsigned pg, unsigned rd,
                         IrValue value)
{
    if (!predicated)
        return write_z(t, rd, value);
    return merges ? write_merged(t, size, pg, rd, value)
                  : write_z(t, rd, ir_vand(t->ir, value, active_lanes(t, size, pg)));
}

/* MOVPRFX is a move of its own, which the architecture allows. */
Flow translate_sve_move(Translator *t, const SveMoveFields *f)
{
    return write_copies(t, f->size, f->predicated, f->merges, f->pg, f->rd, read_vector(t, f->rn));
}

Flow translate_sve_select(Translator *t, const SveSelectFields *f)
{
    IrValue n = read_vector(t, f->rn), m = read_vector(t, f->rm);

    return write_z(t, f->rd, select_active(t->ir, active_lanes(t, f->size, f->pg), n, m));
}

Flow translate_sve_copy_immediate(Translator *t, const SveCopyImmediateFields *f)
{
    if (f->size == IR_SIZE_8 && (f->shifted || f->is_float))
        return FLOW_UNDEFINED;

    uint64_t value = f->is_float ? float_expand_immediate(f->size, f->imm) : (uint64_t)f->imm << 8 * f->shifted;
    return write_copies(t, f->size, f->predicated, f->merges, f->pg, f->rd, ir_vsplat(t->ir, f->size, value));
}

Flow translate_sve_copy_scalar(Translator *t, const SveCopyScalarFields *f)
{
    IrValue copies = f->from_vector ? ir_vbroadcast_lane(t->ir, f->size, read_vector(t, f->rn), 0)
                                    : ir_vbroadcast(t->ir, f->size, read_gpr_or_sp(t, f->rn));

    return write_copies(t, f->size, f->predicated, true, f->pg, f->rd, copies);
}

/* The lowest one of `imm` gives the size, and the index lies above it. */
Flow translate_sve_dup_element(Translator *t, const SveDupElementFields *f)
{
    if (f->imm % 32 == 0)
        return FLOW_UNDEFINED;

    IrSize size = __builtin_ctz(f->imm);
    unsigned index = f->imm >> (size + 1);
    if (index >= ir_lane_count(size))
        return write_z(t, f->rd, ir_vzero(t->ir));
    return write_z(t, f->rd, ir_vbroadcast_lane(t->ir, size, read_vector(t, f->rn), index));
}

/* Moves the lanes of n up by one, and puts the last of `source` below them. */
static IrValue shift_in(IrRegion *ir, IrSize size, IrValue source, IrValue n)
{
    return ir_vwindow(ir, source, n, IR_VECTOR_BYTES - (1U << size));
}

Flow translate_sve_insert(Translator *t, const SveInsertFields *f)
{
    IrValue copies = f->from_vector ? ir_vbroadcast_lane(t->ir, f->size, read_vector(t, f->rn), 0)
                                    : ir_vbroadcast(t->ir, f->size, read_gpr_or_zr(t, f->rn));

    return write_z(t, f->rd, shift_in(t->ir, f->size, copies, read_vector(t, f->rd)));
}

/* EXT and SPLICE take Zd and Zn, or else Zn and the register after it. */
typedef struct Sources {
    IrValue first, second;
} Sources;

static Sources read_sources(Translator *t, bool consecutive, unsigned rd, unsigned rn)
{
    IrValue first = read_vector(t, consecutive ? rn : rd);

    return (Sources){ first, read_vector(t, rn + consecutive) };
}

Flow translate_sve_ext(Translator *t, const SveExtFields *f)
{
    Sources in = read_sources(t, f->consecutive, f->rd, f->rn);

    return write_z(t, f->rd,
                   f->position < IR_VECTOR_BYTES ? ir_vwindow(t->ir, in.first, in.second, f->position) : in.first);
}

static IrValue shuffle(IrRegion *ir, IrValue n, IrValue pattern)
{
    return ir_vop(ir, IR_OP_vshuffle, IR_SIZE_8, n, pattern);
}

/* Where the last active element starts, or -1. */
static IrValue last_offset(IrRegion *ir, IrValue bits)
{
    return ir_sub(ir, IR_I32, ir_const(ir, 31), ir_unary(ir, IR_OP_clz, IR_I32, bits));
}

Flow translate_sve_splice(Translator *t, const SveSpliceFields *f)
{
    IrRegion *ir = t->ir;
    Sources in = read_sources(t, f->consecutive, f->rd, f->rn);
    IrValue bits = predicate_bits(t, f->size, f->pg), bytes = lane_numbers(ir, IR_SIZE_8);
    IrValue start = ir_unary(ir, IR_OP_ctz, IR_I32, bits),
            end = ir_add_imm(ir, IR_I32, last_offset(ir, bits), 1U << f->size);
    IrValue length = ir_and(ir, IR_I32, ir_sub(ir, IR_I32, end, start), any_bit(ir, bits));
    IrValue past_first = ir_vsub(ir, IR_SIZE_8, bytes, ir_vbroadcast(ir, IR_SIZE_8, length));
    IrValue first = shuffle(ir, in.first, ir_vadd(ir, IR_SIZE_8, bytes, ir_vbroadcast(ir, IR_SIZE_8, start)));

    /* A negative index selects zero. */
    first = ir_vand(ir, first, ir_vsign(ir, IR_SIZE_8, past_first));
    return write_z(t, f->rd, ir_vor(ir, first, shuffle(ir, in.second, past_first)));
}

Flow translate_compact(Translator *t, const CompactFields *f)
{
    IrRegion *ir = t->ir;
    IrSize size = IR_SIZE_32 + f->sz;
    IrValue n = read_vector(t, f->rn), active = active_lanes(t, size, f->pg), result = ir_vzero(ir);

    for (unsigned i = ir_lane_count(size); i-- > 0;) {
        IrValue longer = shift_in(ir, size, ir_vbroadcast_lane(ir, size, n, i), result);
        result = select_active(ir, ir_vbroadcast_lane(ir, size, active, i), longer, result);
    }
    return write_z(t, f->rd, result);
}

/* The pattern for a shuffle that takes each lane from the offset in its lowest byte. */
static IrValue pattern_from_offsets(IrRegion *ir, IrSize size, IrValue offsets)
{
    IrValue within_lane = ir_vsplat(ir, size, 0x0706050403020100);

    return ir_vor(ir, spread_lane(ir, IR_SIZE_8, size, 0, offsets), within_lane);
}

/* Copies of the last active element or the one after it. With none, that is the last element or the first. */
static IrValue last_element(IrRegion *ir, IrSize size, bool after, IrValue bits, IrValue n)
{
    IrValue offset = ir_add_imm(ir, IR_I32, last_offset(ir, bits), after << size);

    offset = ir_and_imm(ir, IR_I32, offset, IR_VECTOR_BYTES - (1U << size));
    return shuffle(ir, n, pattern_from_offsets(ir, size, ir_vbroadcast(ir, IR_SIZE_8, offset)));
}

/* LASTA, LASTB, CLASTA and CLASTB. The last two keep the destination's value if no element is active. */
Flow translate_sve_last(Translator *t, const SveLastFields *f)
{
    IrRegion *ir = t->ir;
    IrValue bits = predicate_bits(t, f->size, f->pg);
    IrValue result = last_element(ir, f->size, f->after, bits, read_vector(t, f->rn));

    if (f->conditional) {
        IrValue old = f->to_gpr ? ir_to_vector(ir, IR_I64, read_gpr_or_zr(t, f->rd)) : read_vector(t, f->rd);
        result = ir_vselect(ir, ir_vbroadcast(ir, IR_SIZE_32, any_bit(ir, bits)), result, old);
    }
    if (!f->to_gpr)
        return write_low(t, f->rd, f->to_all ? IR_SIZE_128 : f->size, result);
    write_gpr_or_zr(t, f->rd, ir_vextract(ir, f->size, result, 0));
    return FLOW_CONTINUE;
}

Flow translate_sve_table(Translator *t, const SveTableFields *f)
{
    IrRegion *ir = t->ir;
    unsigned elements = ir_lane_count(f->size);
    IrValue indices = read_vector(t, f->rm), within = ir_vsplat(ir, f->size, elements - 1);
    IrValue pattern = pattern_from_offsets(ir, f->size, ir_vshl(ir, f->size, ir_vand(ir, indices, within), f->size));
    IrValue table_starts = ir_vandn(ir, indices, within), result = f->keeps ? read_vector(t, f->rd) : ir_vzero(ir);

    for (unsigned i = 0; i < f->registers; i++) {
        IrValue is_here = ir_veq(ir, f->size, table_starts, ir_vsplat(ir, f->size, i * elements));
        result = ir_vselect(ir, is_here, shuffle(ir, read_vector(t, f->rn + i), pattern), result);
    }
    return write_z(t, f->rd, result);
}

static IrValue permute(IrRegion *ir, SvePermute how, IrSize size, bool second, IrValue n, IrValue m)
{
    if (how == PERMUTE_ZIP)
        return ir_vop(ir, second ? IR_OP_vzip_high : IR_OP_vzip_low, size, n, m);
    return how == PERMUTE_UZP ? ir_vunzip(ir, size, second, n, m) : lanes_transpose(ir, size, second, n, m);
}

Flow translate_sve_permute(Translator *t, const SvePermuteFields *f)
{
    IrValue n = read_vector(t, f->rn), m = read_vector(t, f->rm);

    return write_z(t, f->rd, permute(t->ir, f->how, f->size, f->second, n, m));
}

/* A predicate that is rearranged is as irregular as it was. */
static Flow write_rearranged(Translator *t, unsigned pd, unsigned pn, IrValue predicate)
{
    write_predicate(t, pd, predicate, t->irregular_predicates >> pn & 1);
    return FLOW_CONTINUE;
}

/* PUNPKLO and PUNPKHI are zips with zero. */
Flow translate_sve_permute_predicate(Translator *t, const SvePermutePredicateFields *f)
{
    IrValue n = read_predicate(t, f->pn), m = f->unpacks ? ir_vzero(t->ir) : read_predicate(t, f->pm);

    return write_rearranged(t, f->pd, f->pn, permute(t->ir, f->how, f->size, f->second, n, m));
}

Flow translate_sve_reverse_predicate(Translator *t, const SveReversePredicateFields *f)
{
    return write_rearranged(t, f->pd, f->pn, lanes_reverse(t->ir, f->size, IR_SIZE_128, read_predicate(t, f->pn)));
}

Flow translate_sve_reverse(Translator *t, const SveReverseFields *f)
{
    return write_z(t, f->rd, lanes_reverse(t->ir, f->size, IR_SIZE_128, read_vector(t, f->rn)));
}

Flow translate_sve_reverse_within(Translator *t, const SveReverseWithinFields *f)
{
    if (f->size <= f->part)
        return FLOW_UNDEFINED;
    return write_merged(t, f->size, f->pg, f->rd, lanes_reverse(t->ir, f->part, f->size, read_vector(t, f->rn)));
}
