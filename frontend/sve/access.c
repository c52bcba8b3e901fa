/* Loads and stores: contiguous, of structures, gathered and scattered, and those that may not fault. */
#include "frontend/memory/access.h"
#include "frontend/decode_fields.h"
#include "frontend/sve/first_fault.h"

/* From the two halves of a load's dtype field. */
static Elements decode_dtype(unsigned high, unsigned low, unsigned pg)
{
    if (low >= high)
        return (Elements){ .size = low, .memory_size = high, .pg = pg };
    return (Elements){ .size = IR_SIZE_64 - low, .memory_size = IR_SIZE_64 - high, .is_signed = true, .pg = pg };
}

/* What all the elements of one register take up in memory. */
static IrSize memory_width(Elements e)
{
    return IR_SIZE_128 - (e.size - e.memory_size);
}

static IrValue contiguous_address(Translator *t, Elements e, SveAddressing form, unsigned rn, unsigned rm, int64_t imm)
{
    IrValue base = read_base(t, rn);

    if (form == ADDRESS_IMMEDIATE)
        return ir_add_imm(t->ir, IR_I64, base, imm * (1 << memory_width(e)));
    return ir_add(t->ir, IR_I64, base, ir_shl_imm(t->ir, IR_I64, read_gpr_or_zr(t, rm), e.memory_size));
}

/* For each byte of one piece of the memory, whether its element is active. */
static IrValue memory_mask(IrRegion *ir, Elements e, unsigned members, unsigned piece, IrValue predicate)
{
    IrVector pattern;

    for (unsigned i = 0; i < IR_VECTOR_BYTES; i++) {
        unsigned element = ((piece * IR_VECTOR_BYTES + i) >> e.memory_size) / members;
        pattern.u8[i] = element < ir_lane_count(e.size) ? element << e.size : IR_ZERO_BYTE;
    }
    return ir_vshuffle(ir, predicate, pattern);
}

static IrValue load_contiguous(Translator *t, Elements e, IrValue predicate, IrValue address)
{
    IrValue packed = guest_load_masked(t, memory_width(e), memory_mask(t->ir, e, 1, 0, predicate), address);

    return unpack_lanes(t->ir, e.memory_size, e.size, e.is_signed, packed);
}

/* Returns `loaded` with one more element. */
static IrValue load_element(Translator *t, Elements e, unsigned index, IrValue active, IrValue address, IrValue loaded)
{
    IrValue value = guest_load_if(t, e.memory_size, active, address);

    if (e.is_signed)
        value = ir_extend(t->ir, IR_I64, e.memory_size, true, value);
    return index == 0 ? ir_to_vector(t->ir, IR_I64, value) : ir_vinsert(t->ir, e.size, loaded, index, value);
}

static void store_element(Translator *t, Elements e, unsigned index, IrValue address, IrValue values)
{
    IrValue active = element_is_active(t, e.size, e.pg, index);

    guest_store_if(t, e.memory_size, active, address, ir_vextract(t->ir, e.size, values, index));
}

/* A masked access is slow unless its mask is full, which a comparison seldom makes it. */
static bool goes_by_element(const Translator *t, Elements e)
{
    return t->irregular_predicates >> e.pg & 1 && !in_transaction(t);
}

static IrValue element_address(Translator *t, Elements e, IrValue start, unsigned index)
{
    return ir_add_imm(t->ir, IR_I64, start, index << e.memory_size);
}

Flow translate_sve_load(Translator *t, const SveLoadFields *f)
{
    if (f->rm == CPU_SP && f->faults == FAULTS_ALL)
        return FLOW_UNDEFINED;

    Elements e = decode_dtype(f->dtype >> 2, f->dtype & 3, f->pg);
    IrValue address = contiguous_address(t, e, f->form, f->rn, f->rm, f->imm), loaded = IR_NONE;
    if (f->faults != FAULTS_ALL) {
        IrValue predicate = read_predicate(t, f->pg), kept = keep_contiguous(t, e, f->faults, predicate, address);
        loaded = load_contiguous(t, e, ir_vand(t->ir, predicate, kept), address);
        clear_ffr(t, kept);
    } else if (goes_by_element(t, e)) {
        for (unsigned i = 0; i < ir_lane_count(e.size); i++) {
            IrValue active = element_is_active(t, e.size, e.pg, i);
            loaded = load_element(t, e, i, active, element_address(t, e, address, i), loaded);
        }
    } else {
        loaded = load_contiguous(t, e, read_predicate(t, f->pg), address);
    }
    return write_z(t, f->rt, loaded);
}

Flow translate_sve_store(Translator *t, const SveStoreFields *f)
{
    if (f->rm == CPU_SP || f->size < f->msz)
        return FLOW_UNDEFINED;

    Elements e = { .size = f->size, .memory_size = f->msz, .pg = f->pg };
    IrValue address = contiguous_address(t, e, f->form, f->rn, f->rm, f->imm), values = read_vector(t, f->rt);
    if (goes_by_element(t, e)) {
        for (unsigned i = 0; i < ir_lane_count(e.size); i++)
            store_element(t, e, i, element_address(t, e, address, i), values);
    } else {
        IrValue mask = memory_mask(t->ir, e, 1, 0, read_predicate(t, f->pg));
        guest_store_masked(t, memory_width(e), mask, address, pack_lanes(t->ir, e.memory_size, e.size, values));
    }
    return FLOW_CONTINUE;
}

/* With one member, also LDNT1, STNT1 and LD1RQ, whose quadword is the whole vector. */
Flow translate_sve_structure(Translator *t, const SveStructureFields *f)
{
    if (f->rm == CPU_SP)
        return FLOW_UNDEFINED;

    Elements e = { .size = f->msz, .memory_size = f->msz };
    IrValue start = contiguous_address(t, e, f->form, f->rn, f->rm, f->imm * (int)f->members);
    IrValue predicate = read_predicate(t, f->pg);
    Vectors vectors = { 0 };

    if (!f->load) {
        for (unsigned i = 0; i < f->members; i++)
            vectors.v[i] = read_vector(t, f->rt + i);
        vectors = lanes_interleave(t->ir, e.size, f->members, vectors);
    }
    for (unsigned i = 0; i < f->members; i++) {
        IrValue mask = memory_mask(t->ir, e, f->members, i, predicate);
        IrValue address = ir_add_imm(t->ir, IR_I64, start, i * IR_VECTOR_BYTES);
        if (f->load)
            vectors.v[i] = guest_load_masked(t, IR_SIZE_128, mask, address);
        else
            guest_store_masked(t, IR_SIZE_128, mask, address, vectors.v[i]);
    }
    if (f->load) {
        vectors = lanes_deinterleave(t->ir, e.size, f->members, vectors);
        for (unsigned i = 0; i < f->members; i++)
            write_vector(t, f->rt + i, vectors.v[i]);
    }
    return FLOW_CONTINUE;
}

Flow translate_sve_load_replicate(Translator *t, const SveLoadReplicateFields *f)
{
    Elements e = decode_dtype(f->dtype >> 2, f->dtype & 3, f->pg);
    IrValue any = any_bit(t->ir, predicate_bits(t, e.size, f->pg));
    IrValue loaded = load_element(t, e, 0, any, element_address(t, e, read_base(t, f->rn), f->imm), IR_NONE);
    IrValue copies = ir_vbroadcast_lane(t->ir, e.size, loaded, 0);

    return write_z(t, f->rt, ir_vand(t->ir, copies, active_lanes(t, e.size, f->pg)));
}

Flow translate_sve_whole_vector(Translator *t, const SveWholeVectorFields *f)
{
    IrValue address = ir_add_imm(t->ir, IR_I64, read_base(t, f->rn), (int64_t)f->imm * IR_VECTOR_BYTES);

    if (f->load)
        return write_z(t, f->rt, guest_load(t, IR_V128, IR_SIZE_128, false, ORDER_PLAIN, address));
    guest_store(t, IR_SIZE_128, ORDER_PLAIN, address, read_vector(t, f->rt));
    return FLOW_CONTINUE;
}

Flow translate_sve_whole_predicate(Translator *t, const SveWholePredicateFields *f)
{
    IrValue address = ir_add_imm(t->ir, IR_I64, read_base(t, f->rn), (int64_t)f->imm * SVE_PREDICATE_BYTES);

    if (f->load) {
        IrValue bits = guest_load(t, IR_I32, IR_SIZE_16, false, ORDER_PLAIN, address);
        write_predicate(t, f->pt, predicate_from_bits(t->ir, bits), false);
    } else {
        guest_store(t, IR_SIZE_16, ORDER_PLAIN, address, predicate_bits(t, IR_SIZE_8, f->pt));
    }
    return FLOW_CONTINUE;
}

static IrValue scattered_address(Translator *t, const SveScatteredFields *f, unsigned index)
{
    IrRegion *ir = t->ir;

    if (f->form == ADDRESS_BASES_IMMEDIATE || f->form == ADDRESS_BASES_SCALAR) {
        IrValue offset = f->form == ADDRESS_BASES_SCALAR ? read_gpr_or_zr(t, f->rm) : ir_const(ir, f->imm << f->msz);
        return ir_add(ir, IR_I64, ir_vextract(ir, f->size, read_vector(t, f->rn), index), offset);
    }
    IrValue offset = ir_vextract(ir, f->size, read_vector(t, f->rm), index);
    if (f->form == ADDRESS_OFFSETS_32)
        offset = ir_extend(ir, IR_I64, IR_SIZE_32, f->xs, offset);
    offset = ir_shl_imm(ir, IR_I64, offset, f->scaled ? f->msz : 0);
    return ir_add(ir, IR_I64, read_base(t, f->rn), offset);
}

static Flow gather(Translator *t, const SveScatteredFields *f, Elements e)
{
    FirstFault progress = first_fault_begin(t->ir);
    IrValue loaded = IR_NONE;

    for (unsigned i = 0; i < ir_lane_count(e.size); i++) {
        IrValue active = element_is_active(t, e.size, e.pg, i), address = scattered_address(t, f, i);
        if (f->first_fault)
            active = keep_gathered(t->ir, &progress, e, i, active, address);
        loaded = load_element(t, e, i, active, address, loaded);
    }
    if (f->first_fault)
        clear_ffr(t, progress.kept);
    return write_z(t, f->rt, loaded);
}

Flow translate_sve_scattered(Translator *t, const SveScatteredFields *f)
{
    Elements e = { .size = f->size, .memory_size = f->msz, .is_signed = f->load && !f->is_unsigned, .pg = f->pg };
    if (e.memory_size + e.is_signed > e.size || (f->scaled && e.memory_size == IR_SIZE_8))
        return FLOW_UNDEFINED;

    if (f->load)
        return gather(t, f, e);
    for (unsigned i = 0; i < ir_lane_count(e.size); i++)
        store_element(t, e, i, scattered_address(t, f, i), read_vector(t, f->rt));
    return FLOW_CONTINUE;
}

/* `index` is the register of a form that may not use XZR. */
Flow translate_sve_prefetch(Translator *t, const SvePrefetchFields *f)
{
    (void)t;
    return f->index == CPU_SP ? FLOW_UNDEFINED : FLOW_CONTINUE;
}
