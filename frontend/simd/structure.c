/* Advanced SIMD loads and stores of structures: multiple, single and replicating. */
#include "frontend/decode_fields.h"
#include "frontend/memory/access.h"
#include "frontend/simd/simd.h"

static IrValue address_at(Translator *t, unsigned rn, unsigned offset)
{
    return ir_add_imm(t->ir, IR_I64, read_base(t, rn), offset);
}

static Flow write_back(Translator *t, bool post_index, unsigned rn, unsigned rm, unsigned bytes)
{
    if (post_index) {
        IrValue step = rm == CPU_SP ? ir_const(t->ir, bytes) : read_gpr_or_sp(t, rm);
        write_gpr_or_sp(t, rn, ir_add(t->ir, IR_I64, read_gpr_or_sp(t, rn), step));
    }
    return FLOW_CONTINUE;
}

/* LD1 and ST1 move a register at a time. The others move whole vectors, and then half of one if that is left. */
static IrSize size_of_piece(const SimdMultipleFields *f, unsigned bytes_left)
{
    return f->interleaves ? vector_width(bytes_left >= IR_VECTOR_BYTES) : vector_width(f->q);
}

static void load_multiple(Translator *t, const SimdMultipleFields *f, unsigned bytes)
{
    IrValue zero = ir_vzero(t->ir);
    Vectors vectors = { { zero, zero, zero, zero } };

    for (unsigned i = 0, offset = 0; offset < bytes; i++) {
        IrSize size = size_of_piece(f, bytes - offset);
        vectors.v[i] = guest_load(t, IR_V128, size, false, ORDER_PLAIN, address_at(t, f->rn, offset));
        offset += 1U << size;
    }
    /* With zeros for the memory that a 64-bit form does not read, the upper halves come out as zero. */
    if (f->interleaves)
        vectors = lanes_deinterleave(t->ir, f->size, f->registers, vectors);
    for (unsigned i = 0; i < f->registers; i++)
        write_vector(t, f->rt + i, vectors.v[i]);
}

static void store_multiple(Translator *t, const SimdMultipleFields *f, unsigned bytes)
{
    Vectors vectors = { 0 };

    for (unsigned i = 0; i < f->registers; i++)
        vectors.v[i] = read_vector(t, f->rt + i);
    if (f->interleaves)
        vectors = lanes_interleave(t->ir, f->size, f->registers, vectors);
    for (unsigned i = 0, offset = 0; offset < bytes; i++) {
        IrSize size = size_of_piece(f, bytes - offset);
        guest_store(t, size, ORDER_PLAIN, address_at(t, f->rn, offset), vectors.v[i]);
        offset += 1U << size;
    }
}

Flow translate_simd_multiple(Translator *t, const SimdMultipleFields *f)
{
    if (f->interleaves && f->size == vector_width(f->q))
        return FLOW_UNDEFINED;

    unsigned bytes = f->registers << vector_width(f->q);
    if (f->load)
        load_multiple(t, f, bytes);
    else
        store_multiple(t, f, bytes);
    return write_back(t, f->post_index, f->rn, f->rm, bytes);
}

/* The smaller lanes are cheaper to move through an integer register. */
static bool moves_as_integer(IrSize size)
{
    return size < IR_SIZE_32;
}

static void load_lanes(Translator *t, const SimdSingleFields *f, IrSize size, unsigned index)
{
    IrType type = moves_as_integer(size) ? IR_I32 : IR_V128;
    Vectors elements = { 0 };

    for (unsigned i = 0; i < f->registers; i++)
        elements.v[i] = guest_load(t, type, size, false, ORDER_PLAIN, address_at(t, f->rn, i << size));
    for (unsigned i = 0; i < f->registers; i++) {
        IrValue old = read_vector(t, f->rt + i);
        write_vector(t, f->rt + i,
                     moves_as_integer(size) ? ir_vinsert(t->ir, size, old, index, elements.v[i])
                                            : ir_vcopy_lane(t->ir, size, old, index, elements.v[i], 0));
    }
}

static void store_lanes(Translator *t, const SimdSingleFields *f, IrSize size, unsigned index)
{
    for (unsigned i = 0; i < f->registers; i++) {
        IrValue value = read_vector(t, f->rt + i);
        if (index != 0)
            value = moves_as_integer(size) ? ir_vextract(t->ir, size, value, index)
                                           : ir_vbroadcast_lane(t->ir, size, value, index);
        guest_store(t, size, ORDER_PLAIN, address_at(t, f->rn, i << size), value);
    }
}

/* `offset` is Q:S:size: where the lane starts, in bytes, bar that 64-bit lanes have a one in its lowest bit. */
Flow translate_simd_single(Translator *t, const SimdSingleFields *f)
{
    bool is_64 = f->scale == IR_SIZE_32 && f->offset & 1;
    IrSize size = f->scale + is_64;
    if (f->scale > IR_SIZE_32 || f->offset % (1U << size) != is_64)
        return FLOW_UNDEFINED;

    if (f->load)
        load_lanes(t, f, size, f->offset >> size);
    else
        store_lanes(t, f, size, f->offset >> size);
    return write_back(t, f->post_index, f->rn, f->rm, f->registers << size);
}

Flow translate_simd_replicate(Translator *t, const SimdReplicateFields *f)
{
    Vectors elements = { 0 };

    for (unsigned i = 0; i < f->registers; i++)
        elements.v[i] = guest_load(t, IR_V128, f->size, false, ORDER_PLAIN, address_at(t, f->rn, i << f->size));
    for (unsigned i = 0; i < f->registers; i++)
        write_low(t, f->rt + i, vector_width(f->q), ir_vbroadcast_lane(t->ir, f->size, elements.v[i], 0));
    return write_back(t, f->post_index, f->rn, f->rm, f->registers << f->size);
}
