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

/* What all the elements of one segment take up in memory. */
static IrSize memory_width(Elements e)
{
    return IR_SIZE_128 - (e.size - e.memory_size);
}

/* `imm` counts segments. */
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

/* Where the current segment lies, if each takes up so many bytes. */
static IrValue segment_address(Translator *t, IrValue start, unsigned bytes)
{
    return t->segment ? ir_add_imm(t->ir, IR_I64, start, t->segment * bytes) : start;
}

static IrValue load_segment(Translator *t, Elements e, IrValue address)
{
    IrValue loaded = IR_NONE;

    if (!goes_by_element(t, e))
        return load_contiguous(t, e, read_predicate(t, e.pg), address);
    for (unsigned i = 0; i < ir_lane_count(e.size); i++) {
        IrValue active = element_is_active(t, e.size, e.pg, i);
        loaded = load_element(t, e, i, active, element_address(t, e, address, i), loaded);
    }
    return loaded;
}

Flow translate_sve_load(Translator *t, const SveLoadFields *f)
{
    if (f->rm == CPU_SP && f->faults == FAULTS_ALL)
        return FLOW_UNDEFINED;

    Elements e = decode_dtype(f->dtype >> 2, f->dtype & 3, f->pg);
    IrValue start = contiguous_address(t, e, f->form, f->rn, f->rm, (int64_t)f->imm * t->segments);
    Segments loaded = { 0 }, kept = { 0 };
    FOR_EACH_SEGMENT (t) {
        IrValue address = segment_address(t, start, 1U << memory_width(e));
        if (f->faults == FAULTS_ALL) {
            loaded.v[t->segment] = load_segment(t, e, address);
        } else {
            kept.v[t->segment] = keep_contiguous(t, e, f->faults, start);
            IrValue predicate = ir_vand(t->ir, read_predicate(t, f->pg), kept.v[t->segment]);
            loaded.v[t->segment] = load_contiguous(t, e, predicate, address);
        }
    }
    if (f->faults != FAULTS_ALL)
        clear_ffr(t, &kept);
    return write_whole_z(t, f->rt, &loaded);
}

static void store_segment(Translator *t, Elements e, IrValue address, IrValue values)
{
    if (goes_by_element(t, e)) {
        for (unsigned i = 0; i < ir_lane_count(e.size); i++)
            store_element(t, e, i, element_address(t, e, address, i), values);
    } else {
        IrValue mask = memory_mask(t->ir, e, 1, 0, read_predicate(t, e.pg));
        guest_store_masked(t, memory_width(e), mask, address, pack_lanes(t->ir, e.memory_size, e.size, values));
    }
}

Flow translate_sve_store(Translator *t, const SveStoreFields *f)
{
    if (f->rm == CPU_SP || f->size < f->msz)
        return FLOW_UNDEFINED;

    Elements e = { .size = f->size, .memory_size = f->msz, .pg = f->pg };
    IrValue start = contiguous_address(t, e, f->form, f->rn, f->rm, (int64_t)f->imm * t->segments);
    FOR_EACH_SEGMENT (t) {
        IrValue address = segment_address(t, start, 1U << memory_width(e));
        store_segment(t, e, address, read_vector(t, f->rt));
    }
    return FLOW_CONTINUE;
}

/* Moves the current segment of each member. A load yields them, and writes no register. */
static Vectors move_structures(Translator *t, const SveStructureFields *f, Elements e, IrValue start)
{
    IrValue predicate = read_predicate(t, f->pg);
    Vectors vectors = { 0 };

    if (!f->load) {
        for (unsigned i = 0; i < f->members; i++)
            vectors.v[i] = read_vector(t, f->rt + i);
        vectors = lanes_interleave(t->ir, e.size, f->members, vectors);
    }
    for (unsigned i = 0; i < f->members; i++) {
        IrValue mask = memory_mask(t->ir, e, f->members, i, predicate);
        IrValue address = ir_add_imm(t->ir, IR_I64, start, (t->segment * f->members + i) * IR_VECTOR_BYTES);
        if (f->load)
            vectors.v[i] = guest_load_masked(t, IR_SIZE_128, mask, address);
        else
            guest_store_masked(t, IR_SIZE_128, mask, address, vectors.v[i]);
    }
    return f->load ? lanes_deinterleave(t->ir, e.size, f->members, vectors) : vectors;
}

/* With one member, also LDNT1, STNT1 and LD1RQ, which replicates the first segment. */
Flow translate_sve_structure(Translator *t, const SveStructureFields *f)
{
    if (f->rm == CPU_SP)
        return FLOW_UNDEFINED;

    Elements e = { .size = f->msz, .memory_size = f->msz };
    int64_t segments = f->replicates ? 1 : f->members * t->segments;
    IrValue start = contiguous_address(t, e, f->form, f->rn, f->rm, f->imm * segments);
    if (f->replicates)
        return fill_z(t, f->rt, move_structures(t, f, e, start).v[0]);

    Vectors loaded[SVE_MOST_SEGMENTS] = { 0 };
    FOR_EACH_SEGMENT (t)
        loaded[t->segment] = move_structures(t, f, e, start);
    for (unsigned i = 0; f->load && i < f->members; i++) {
        FOR_EACH_SEGMENT (t)
            write_vector(t, f->rt + i, loaded[t->segment].v[i]);
    }
    return FLOW_CONTINUE;
}

Flow translate_sve_load_replicate(Translator *t, const SveLoadReplicateFields *f)
{
    Elements e = decode_dtype(f->dtype >> 2, f->dtype & 3, f->pg);
    IrValue any = any_active(t, predicate_bits(t, e.size, f->pg));
    IrValue loaded = load_element(t, e, 0, any, element_address(t, e, read_base(t, f->rn), f->imm), IR_NONE);
    IrValue copies = ir_vbroadcast_lane(t->ir, e.size, loaded, 0);

    FOR_EACH_SEGMENT (t)
        write_z(t, f->rt, ir_vand(t->ir, copies, active_lanes(t, e.size, f->pg)));
    return FLOW_CONTINUE;
}

/* Of LDR and STR, for the current segment. */
static IrValue register_address(Translator *t, unsigned rn, int64_t imm, unsigned segment_bytes)
{
    return ir_add_imm(t->ir, IR_I64, read_base(t, rn), (imm * t->segments + t->segment) * segment_bytes);
}

Flow translate_sve_whole_vector(Translator *t, const SveWholeVectorFields *f)
{
    Segments loaded = { 0 };

    FOR_EACH_SEGMENT (t) {
        IrValue address = register_address(t, f->rn, f->imm, IR_VECTOR_BYTES);
        if (f->load)
            loaded.v[t->segment] = guest_load(t, IR_V128, IR_SIZE_128, false, ORDER_PLAIN, address);
        else
            guest_store(t, IR_SIZE_128, ORDER_PLAIN, address, read_vector(t, f->rt));
    }
    return f->load ? write_whole_z(t, f->rt, &loaded) : FLOW_CONTINUE;
}

Flow translate_sve_whole_predicate(Translator *t, const SveWholePredicateFields *f)
{
    Segments loaded = { 0 };

    FOR_EACH_SEGMENT (t) {
        IrValue address = register_address(t, f->rn, f->imm, SVE_PREDICATE_BYTES);
        if (f->load)
            loaded.v[t->segment] =
                segment_from_bits(t->ir, guest_load(t, IR_I32, IR_SIZE_16, false, ORDER_PLAIN, address));
        else
            guest_store(t, IR_SIZE_16, ORDER_PLAIN, address, segment_bits(t, IR_SIZE_8, f->pt));
    }
    if (f->load)
        write_whole_predicate(t, f->pt, &loaded, false);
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
    Segments loaded = { 0 }, kept = { 0 };
    unsigned position = 0;

    FOR_EACH_SEGMENT (t) {
        for (unsigned i = 0; i < ir_lane_count(e.size); i++, position++) {
            IrValue active = element_is_active(t, e.size, e.pg, i), address = scattered_address(t, f, i);
            if (f->first_fault)
                active = keep_gathered(t->ir, &progress, e, position, active, address);
            loaded.v[t->segment] = load_element(t, e, i, active, address, loaded.v[t->segment]);
        }
        kept.v[t->segment] = progress.kept;
    }
    if (f->first_fault)
        clear_ffr(t, &kept);
    return write_whole_z(t, f->rt, &loaded);
}

Flow translate_sve_scattered(Translator *t, const SveScatteredFields *f)
{
    Elements e = { .size = f->size, .memory_size = f->msz, .is_signed = f->load && !f->is_unsigned, .pg = f->pg };
    if (e.memory_size + e.is_signed > e.size || (f->scaled && e.memory_size == IR_SIZE_8))
        return FLOW_UNDEFINED;

    if (f->load)
        return gather(t, f, e);
    FOR_EACH_SEGMENT (t) {
        for (unsigned i = 0; i < ir_lane_count(e.size); i++)
            store_element(t, e, i, scattered_address(t, f, i), read_vector(t, f->rt));
    }
    return FLOW_CONTINUE;
}

/* `index` is the register of a form that may not use XZR. */
Flow translate_sve_prefetch(Translator *t, const SvePrefetchFields *f)
{
    (void)t;
    return f->index == CPU_SP ? FLOW_UNDEFINED : FLOW_CONTINUE;
}
