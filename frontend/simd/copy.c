/* Advanced SIMD copy and modified immediate. */
#include "frontend/decode_fields.h"
#include "frontend/float/format.h"
#include "frontend/simd/simd.h"

/* The lowest one of imm5 gives the size, and the bits above it the index. IR_SIZE_128 is reserved. */
typedef struct Element {
    IrSize size;
    unsigned index;
} Element;

static Element element_from_field(unsigned imm5)
{
    IrSize size = __builtin_ctz(imm5 | 1U << IR_SIZE_128);

    return (Element){ size, imm5 >> (size + 1) };
}

Flow translate_dup_element(Translator *t, const DupElementFields *f)
{
    Element from = element_from_field(f->imm5);
    if (from.size >= vector_width(f->q))
        return FLOW_UNDEFINED;

    return write_low(t, f->rd, vector_width(f->q),
                     ir_vbroadcast_lane(t->ir, from.size, read_vector(t, f->rn), from.index));
}

Flow translate_dup_scalar(Translator *t, const DupScalarFields *f)
{
    Element from = element_from_field(f->imm5);
    if (from.size == IR_SIZE_128)
        return FLOW_UNDEFINED;

    write_vector(t, f->rd, ir_visolate_lane(t->ir, from.size, read_vector(t, f->rn), from.index));
    return FLOW_CONTINUE;
}

Flow translate_dup_general(Translator *t, const DupGeneralFields *f)
{
    IrSize size = element_from_field(f->imm5).size;
    if (size >= vector_width(f->q))
        return FLOW_UNDEFINED;

    return write_low(t, f->rd, vector_width(f->q), ir_vbroadcast(t->ir, size, read_gpr_or_zr(t, f->rn)));
}

Flow translate_smov(Translator *t, const SmovFields *f)
{
    Element from = element_from_field(f->imm5);
    if (from.size >= (f->q ? IR_SIZE_64 : IR_SIZE_32))
        return FLOW_UNDEFINED;

    IrValue element = ir_vextract(t->ir, from.size, read_vector(t, f->rn), from.index);
    write_gpr_or_zr(t, f->rd, ir_extend(t->ir, f->q ? IR_I64 : IR_I32, from.size, true, element));
    return FLOW_CONTINUE;
}

Flow translate_umov(Translator *t, const UmovFields *f)
{
    Element from = element_from_field(f->imm5);
    if (f->q ? from.size != IR_SIZE_64 : from.size >= IR_SIZE_64)
        return FLOW_UNDEFINED;

    write_gpr_or_zr(t, f->rd, ir_vextract(t->ir, from.size, read_vector(t, f->rn), from.index));
    return FLOW_CONTINUE;
}

Flow translate_ins_general(Translator *t, const InsGeneralFields *f)
{
    Element to = element_from_field(f->imm5);
    if (to.size == IR_SIZE_128)
        return FLOW_UNDEFINED;

    IrValue d = read_vector(t, f->rd);
    write_vector(t, f->rd, ir_vinsert(t->ir, to.size, d, to.index, read_gpr_or_zr(t, f->rn)));
    return FLOW_CONTINUE;
}

Flow translate_ins_element(Translator *t, const InsElementFields *f)
{
    Element to = element_from_field(f->imm5);
    if (to.size == IR_SIZE_128)
        return FLOW_UNDEFINED;

    IrValue d = read_vector(t, f->rd), n = read_vector(t, f->rn);
    write_vector(t, f->rd, ir_vcopy_lane(t->ir, to.size, d, to.index, n, f->imm4 >> to.size));
    return FLOW_CONTINUE;
}

static uint64_t expand_immediate(const SimdImmediateFields *f)
{
    uint64_t bytes = 0;

    switch ((ImmediateForm)f->form) {
    case IMMEDIATE_LSL:
        return f->imm << f->shift;
    case IMMEDIATE_MSL:
        return ((f->imm + 1) << f->shift) - 1;
    case IMMEDIATE_BYTES:
        for (unsigned i = 0; i < 8; i++)
            bytes |= f->imm >> i & 1 ? UINT64_C(0xff) << 8 * i : 0;
        return bytes;
    default:
        return float_expand_immediate(f->size, f->imm);
    }
}

Flow translate_simd_immediate(Translator *t, const SimdImmediateFields *f)
{
    Lanes lanes = { .ir = t->ir, .size = f->size, .width = vector_width(f->q) };
    uint64_t value = expand_immediate(f);

    return write_accumulated(t, f->rd, lanes, f->then, lanes_splat(lanes, f->inverts ? ~value : value));
}
