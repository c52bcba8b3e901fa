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
    IrValue copies = f->from_vector ? ir_vbroadcast_lane(t->ir, f->size, read_segment(t, f->rn, 0), 0)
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
    if (index >= element_count(t, size))
        return fill_z(t, f->rd, ir_vzero(t->ir));
    IrValue n = read_segment(t, f->rn, index / ir_lane_count(size));
    return fill_z(t, f->rd, ir_vbroadcast_lane(t->ir, size, n, index % ir_lane_count(size)));
}

/* Moves the lanes of n up by one, and puts the last of `source` below them. */
static IrValue shift_in(IrRegion *ir, IrSize size, IrValue source, IrValue n)
{
    return ir_vwindow(ir, source, n, IR_VECTOR_BYTES - (1U << size));
}

Flow translate_sve_insert(Translator *t, const SveInsertFields *f)
{
    IrValue copies = f->from_vector ? ir_vbroadcast_lane(t->ir, f->size, read_segment(t, f->rn, 0), 0)
                                    : ir_vbroadcast(t->ir, f->size, read_gpr_or_zr(t, f->rn));

    IrValue below = copies;
    FOR_EACH_SEGMENT (t) {
        IrValue old = read_vector(t, f->rd);
        write_z(t, f->rd, shift_in(t->ir, f->size, below, old));
        below = old;
    }
    return FLOW_CONTINUE;
}

/* Two vectors as one of twice the length. */
static IrValue joined_segment(const Translator *t, const Segments *low, const Segments *high, unsigned index)
{
    return index < t->segments ? low->v[index] : high->v[index - t->segments];
}

/* EXT and SPLICE take Zd and Zn, or else Zn and the register after it. */
typedef struct Sources {
    unsigned first, second;
} Sources;

static Sources sources_of(bool consecutive, unsigned rd, unsigned rn)
{
    return (Sources){ consecutive ? rn : rd, rn + consecutive };
}

Flow translate_sve_ext(Translator *t, const SveExtFields *f)
{
    Sources in = sources_of(f->consecutive, f->rd, f->rn);
    Segments low = read_whole_z(t, in.first), high = read_whole_z(t, in.second), result = { 0 };

    if (f->position >= element_count(t, IR_SIZE_8))
        return write_whole_z(t, f->rd, &low);
    for (unsigned i = 0, from = f->position / IR_VECTOR_BYTES; i < t->segments; i++, from++)
        result.v[i] = ir_vwindow(t->ir, joined_segment(t, &low, &high, from), joined_segment(t, &low, &high, from + 1),
                                 f->position % IR_VECTOR_BYTES);
    return write_whole_z(t, f->rd, &result);
}

static IrValue shuffle(IrRegion *ir, IrValue n, IrValue pattern)
{
    return ir_vop(ir, IR_OP_vshuffle, IR_SIZE_8, n, pattern);
}

/* Where the last active element starts, or -1. */
static IrValue last_offset(Translator *t, PredicateBits bits)
{
    IrRegion *ir = t->ir;
    IrValue offset = IR_NONE;

    for (unsigned i = 0; i < word_count(t); i++) {
        IrValue here = ir_sub(ir, IR_I32, ir_const(ir, 32 * i + 31), ir_unary(ir, IR_OP_clz, IR_I32, bits.words[i]));
        if (i > 0)
            here = ir_xor(ir, IR_I32, here, unless_any(ir, bits.words[i], ir_xor(ir, IR_I32, here, offset)));
        offset = here;
    }
    return offset;
}

Flow translate_sve_splice(Translator *t, const SveSpliceFields *f)
{
    IrRegion *ir = t->ir;
    Sources in = sources_of(f->consecutive, f->rd, f->rn);
    if (t->segments > 1)
        return long_splice(t, f->size, f->pg, f->rd, in.first, in.second);

    PredicateBits active = predicate_bits(t, f->size, f->pg);
    IrValue bits = active.words[0], bytes = lane_numbers(ir, IR_SIZE_8, 0);
    IrValue start = ir_unary(ir, IR_OP_ctz, IR_I32, bits),
            end = ir_add_imm(ir, IR_I32, last_offset(t, active), 1U << f->size);
    IrValue length = ir_and(ir, IR_I32, ir_sub(ir, IR_I32, end, start), any_bit(ir, bits));
    IrValue past_first = ir_vsub(ir, IR_SIZE_8, bytes, ir_vbroadcast(ir, IR_SIZE_8, length));
    IrValue first =
        shuffle(ir, read_vector(t, in.first), ir_vadd(ir, IR_SIZE_8, bytes, ir_vbroadcast(ir, IR_SIZE_8, start)));

    /* A negative index selects zero. */
    first = ir_vand(ir, first, ir_vsign(ir, IR_SIZE_8, past_first));
    return write_z(t, f->rd, ir_vor(ir, first, shuffle(ir, read_vector(t, in.second), past_first)));
}

Flow translate_compact(Translator *t, const CompactFields *f)
{
    IrRegion *ir = t->ir;
    IrSize size = IR_SIZE_32 + f->sz;
    if (t->segments > 1)
        return long_compact(t, size, f->pg, f->rd, f->rn);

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
static IrValue last_element(Translator *t, IrSize size, bool after, PredicateBits bits, unsigned rn)
{
    IrRegion *ir = t->ir;
    IrValue offset = ir_add_imm(ir, IR_I32, last_offset(t, bits), after << size);
    unsigned if_outside = after ? 0 : t->segments - 1U;
    IrValue n = read_segment(t, rn, if_outside), wanted = IR_NONE;

    for (unsigned i = 0; i < t->segments; i++) {
        if (i == if_outside)
            continue;
        if (!wanted)
            wanted = ir_vbroadcast(ir, IR_SIZE_32, ir_shr_imm(ir, IR_I32, offset, IR_SIZE_128));
        n = ir_vselect(ir, ir_veq(ir, IR_SIZE_32, wanted, ir_vsplat(ir, IR_SIZE_32, i)), read_segment(t, rn, i), n);
    }
    offset = ir_and_imm(ir, IR_I32, offset, IR_VECTOR_BYTES - (1U << size));
    return shuffle(ir, n, pattern_from_offsets(ir, size, ir_vbroadcast(ir, IR_SIZE_8, offset)));
}

/* LASTA, LASTB, CLASTA and CLASTB. The last two keep the destination's value if no element is active. */
Flow translate_sve_last(Translator *t, const SveLastFields *f)
{
    IrRegion *ir = t->ir;
    PredicateBits bits = predicate_bits(t, f->size, f->pg);
    IrValue result = last_element(t, f->size, f->after, bits, f->rn);

    if (f->conditional) {
        IrValue any = ir_vbroadcast(ir, IR_SIZE_32, any_active(t, bits));
        if (f->to_all) {
            FOR_EACH_SEGMENT (t)
                write_z(t, f->rd, ir_vselect(ir, any, result, read_vector(t, f->rd)));
            return FLOW_CONTINUE;
        }
        IrValue old = f->to_gpr ? ir_to_vector(ir, IR_I64, read_gpr_or_zr(t, f->rd)) : read_vector(t, f->rd);
        result = ir_vselect(ir, any, result, old);
    }
    if (!f->to_gpr)
        return write_v(t, f->rd, f->size, result);
    write_gpr_or_zr(t, f->rd, ir_vextract(ir, f->size, result, 0));
    return FLOW_CONTINUE;
}

/* The current segment of the result. Each segment of the table is tried in turn. */
static IrValue look_up(Translator *t, const SveTableFields *f)
{
    IrRegion *ir = t->ir;
    unsigned elements = ir_lane_count(f->size);
    IrValue indices = read_vector(t, f->rm), within = ir_vsplat(ir, f->size, elements - 1);
    IrValue pattern = pattern_from_offsets(ir, f->size, ir_vshl(ir, f->size, ir_vand(ir, indices, within), f->size));
    IrValue table_starts = ir_vandn(ir, indices, within), result = f->keeps ? read_vector(t, f->rd) : ir_vzero(ir);

    for (unsigned i = 0; i < f->registers * t->segments; i++) {
        IrValue is_here = ir_veq(ir, f->size, table_starts, ir_vsplat(ir, f->size, i * elements));
        IrValue part = read_segment(t, f->rn + i / t->segments, i % t->segments);
        result = ir_vselect(ir, is_here, shuffle(ir, part, pattern), result);
    }
    return result;
}

Flow translate_sve_table(Translator *t, const SveTableFields *f)
{
    enum {
        MOST_INLINE_SEGMENTS = 4 /* The code grows with the square of the length. */
    };
    if (t->segments > MOST_INLINE_SEGMENTS)
        return long_table(t, f->size, f->registers, f->keeps, f->rd, f->rn, f->rm);

    Segments result = { 0 };
    FOR_EACH_SEGMENT (t)
        result.v[t->segment] = look_up(t, f);
    return write_whole_z(t, f->rd, &result);
}

static Segments permute(Translator *t, SvePermute how, IrSize size, bool second, const Segments *n, const Segments *m)
{
    Segments result = { 0 };

    for (unsigned i = 0; i < t->segments; i++) {
        unsigned half = second * t->segments + i;
        if (how == PERMUTE_ZIP)
            result.v[i] =
                ir_vop(t->ir, half % 2 ? IR_OP_vzip_high : IR_OP_vzip_low, size, n->v[half / 2], m->v[half / 2]);
        else if (how == PERMUTE_UZP)
            result.v[i] =
                ir_vunzip(t->ir, size, second, joined_segment(t, n, m, 2 * i), joined_segment(t, n, m, 2 * i + 1));
        else
            result.v[i] = lanes_transpose(t->ir, size, second, n->v[i], m->v[i]);
    }
    return result;
}

Flow translate_sve_permute(Translator *t, const SvePermuteFields *f)
{
    Segments n = read_whole_z(t, f->rn), m = read_whole_z(t, f->rm);
    Segments result = permute(t, f->how, f->size, f->second, &n, &m);

    return write_whole_z(t, f->rd, &result);
}

/* A predicate that is rearranged is as irregular as it was. */
static Flow write_rearranged(Translator *t, unsigned pd, unsigned pn, Segments predicate)
{
    write_whole_predicate(t, pd, &predicate, t->irregular_predicates >> pn & 1);
    return FLOW_CONTINUE;
}

/* PUNPKLO and PUNPKHI are zips with zero. */
Flow translate_sve_permute_predicate(Translator *t, const SvePermutePredicateFields *f)
{
    Segments n = read_whole_predicate(t, f->pn), m = { 0 };

    FOR_EACH_SEGMENT (t)
        m.v[t->segment] = f->unpacks ? ir_vzero(t->ir) : read_predicate(t, f->pm);
    return write_rearranged(t, f->pd, f->pn, permute(t, f->how, f->size, f->second, &n, &m));
}

Segments reverse_elements(Translator *t, IrSize size, const Segments *n)
{
    Segments result = { 0 };

    for (unsigned i = 0; i < t->segments; i++)
        result.v[i] = lanes_reverse(t->ir, size, IR_SIZE_128, n->v[t->segments - 1 - i]);
    return result;
}

Flow translate_sve_reverse_predicate(Translator *t, const SveReversePredicateFields *f)
{
    Segments n = read_whole_predicate(t, f->pn);

    return write_rearranged(t, f->pd, f->pn, reverse_elements(t, f->size, &n));
}

Flow translate_sve_reverse(Translator *t, const SveReverseFields *f)
{
    Segments n = read_whole_z(t, f->rn), result = reverse_elements(t, f->size, &n);

    return write_whole_z(t, f->rd, &result);
}

Flow translate_sve_reverse_within(Translator *t, const SveReverseWithinFields *f)
{
    if (f->size <= f->part)
        return FLOW_UNDEFINED;
    return write_merged(t, f->size, f->pg, f->rd, lanes_reverse(t->ir, f->part, f->size, read_vector(t, f->rn)));
}
