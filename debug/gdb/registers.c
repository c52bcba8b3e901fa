#include "debug/gdb/registers.h"

#include "frontend/sve/length.h"
#include "runtime/runtime.h"

/* A run of like registers. If there are several, each has its index after the name. */
typedef struct Bank {
    const char *name, *type;
    unsigned count, size;
    /* Either they lie one after another in the CPU's state, or they are computed. */
    size_t offset;
    uint64_t (*read)(const CpuState *cpu, unsigned index);
    void (*write)(CpuState *cpu, unsigned index, uint64_t value);
    /* Or they are SVE's, from the number `first`, and `size` is that of each segment. */
    unsigned first;
    void (*read_segments)(const CpuState *cpu, unsigned number, unsigned segments, void *bytes);
    void (*write_segments)(CpuState *cpu, unsigned number, unsigned segments, const void *bytes);
} Bank;

/* A feature, to GDB, which knows each by its name, and expects certain registers in it. */
typedef struct Group {
    const char *name, *types;
    enum {
        ALWAYS,
        WITH_SVE,
        WITHOUT_SVE
    } presence;
    const Bank *banks; /* Up to one without a name. */
} Group;

static uint64_t read_pstate(const CpuState *cpu, G_GNUC_UNUSED unsigned index)
{
    return pstate_join(&cpu->core.registers.flags, cpu->controls);
}

static void write_pstate(CpuState *cpu, G_GNUC_UNUSED unsigned index, uint64_t value)
{
    pstate_split(value, &cpu->core.registers.flags, &cpu->controls);
}

static uint64_t read_fpsr(const CpuState *cpu, G_GNUC_UNUSED unsigned index)
{
    return cpu_fpsr(cpu);
}

static void write_fpsr(CpuState *cpu, G_GNUC_UNUSED unsigned index, uint64_t value)
{
    cpu_set_fpsr(cpu, value);
}

static uint64_t read_fpcr(const CpuState *cpu, G_GNUC_UNUSED unsigned index)
{
    return cpu->fpcr;
}

/* The CPU's own thread takes up the rounding mode when it wakes. */
static void write_fpcr(CpuState *cpu, G_GNUC_UNUSED unsigned index, uint64_t value)
{
    cpu_set_fpcr(cpu, value);
}

/* GDB reads the description once, so it is shown the length that programs start with. */
static unsigned shown_segments(void)
{
    return runtime_config()->cpu.segments;
}

static unsigned size_of(const Bank *bank)
{
    return bank->read_segments ? bank->size * shown_segments() : bank->size;
}

static uint64_t read_vector_granules(const CpuState *cpu, G_GNUC_UNUSED unsigned index)
{
    return cpu_segments(cpu) * sizeof(IrVector) / sizeof(uint64_t);
}

static void write_nothing(G_GNUC_UNUSED CpuState *cpu, G_GNUC_UNUSED unsigned index, G_GNUC_UNUSED uint64_t value)
{
}

#define AT(member) .offset = offsetof(CpuState, member)
#define SCALABLE(kind) .read_segments = cpu_read_##kind, .write_segments = cpu_write_##kind
#define BANKS(...) ((const Bank[]){ __VA_ARGS__, { 0 } })

#define FLAG(name, bit) "<field name='" #name "' start='" #bit "' end='" #bit "'/>"
#define FIELD(name, type) "<field name='" #name "' type='" #type "'/>"
#define LANES(id, type, count) "<vector id='" #id "' type='" #type "' count='" #count "'/>"
/* The views of a vector's elements of one size: `$v0.s.u[1]`. */
#define VIEWS(size, count, bits, more) \
    LANES(size##u, uint##bits, count)  \
    LANES(size##s, int##bits, count) "<union id='v" #size "'>" more FIELD(u, size##u) FIELD(s, size##s) "</union>"

/* clang-format off */
static const char pstate_type[] = "<flags id='pstate' size='4'>"
    FLAG(SSBS, 12) FLAG(DIT, 24) FLAG(V, 28) FLAG(C, 29) FLAG(Z, 30) FLAG(N, 31) "</flags>";

static const char vector_type[] =
    LANES(bits, uint16, 1) LANES(df, ieee_double, 2) LANES(sf, ieee_single, 4) LANES(hf, ieee_half, 8)
    VIEWS(d, 2, 64, FIELD(f, df)) VIEWS(s, 4, 32, FIELD(f, sf)) VIEWS(h, 8, 16, FIELD(f, hf))
    VIEWS(b, 16, 8, "") VIEWS(q, 1, 128, "")
    "<union id='vector'>" FIELD(d, vd) FIELD(s, vs) FIELD(h, vh) FIELD(b, vb) FIELD(q, vq) "</union>";

static const Group groups[] = {
    { "core", pstate_type, .banks = BANKS(
        { "x",     "uint64",   CPU_SP, 8,  AT(core.registers.integer) },
        { "sp",    "data_ptr", 1,      8,  AT(core.registers.integer[CPU_SP]) },
        { "pc",    "code_ptr", 1,      8,  AT(core.registers.pc) },
        { "cpsr",  "pstate",   1,      4,  .read = read_pstate, .write = write_pstate }) },
    { "fpu", vector_type, WITHOUT_SVE, BANKS(
        { "v",     "vector",   32,     16, AT(core.registers.vector) },
        { "fpsr",  "uint32",   1,      4,  .read = read_fpsr, .write = write_fpsr },
        { "fpcr",  "uint32",   1,      4,  .read = read_fpcr, .write = write_fpcr }) },
    { "sve", vector_type, WITH_SVE, BANKS(
        { "z",     "vector",   32,     16, SCALABLE(z) },
        { "fpsr",  "uint32",   1,      4,  .read = read_fpsr, .write = write_fpsr },
        { "fpcr",  "uint32",   1,      4,  .read = read_fpcr, .write = write_fpcr },
        { "p",     "bits",     16,     2,  SCALABLE(p) },
        { "ffr",   "bits",     1,      2,  SCALABLE(p), .first = CPU_FFR },
        { "vg",    "uint64",   1,      8,  .read = read_vector_granules, .write = write_nothing }) },
    { "tls", "", .banks = BANKS(
        { "tpidr", "data_ptr", 1,      8,  AT(tpidr) }) },
};
/* clang-format on */

#define FOR_EACH_GROUP(group, with_sve)                                                   \
    for (const Group *group = groups; (group) < groups + G_N_ELEMENTS(groups); (group)++) \
        if ((group)->presence != ((with_sve) ? WITHOUT_SVE : WITH_SVE))

/* A predicate is a number if it has one segment, and else a list of one for each. */
static const char *type_of(const Bank *bank)
{
    return strcmp(bank->type, "bits") == 0 && shown_segments() == 1 ? "uint16" : bank->type;
}

/* The types of a group, with `segments` times the elements in each vector. */
static void describe_types(GString *text, const char *types, unsigned segments)
{
    static const char mark[] = "count='";

    for (char *count; (count = strstr(types, mark));) {
        count += strlen(mark);
        g_string_append_len(text, types, count - types);
        g_string_append_printf(text, "%lu", segments * strtoul(count, &count, 10));
        types = count;
    }
    g_string_append(text, types);
}

static void describe_bank(GString *text, const Bank *bank)
{
    for (unsigned i = 0; i < bank->count; i++) {
        g_string_append_printf(text, "<reg name='%s", bank->name);
        if (bank->count > 1)
            g_string_append_printf(text, "%u", i);
        g_string_append_printf(text, "' bitsize='%u' type='%s'%s/>", 8 * size_of(bank), type_of(bank),
                               bank->size == sizeof(IrVector) ? " encoding='vector' format='vector-uint8'" : "");
    }
}

char *gdb_describe_registers(bool with_sve)
{
    GString *text = g_string_new("<target><architecture>aarch64</architecture><osabi>GNU/Linux</osabi>");

    FOR_EACH_GROUP(group, with_sve)
    {
        g_string_append_printf(text, "<feature name='org.gnu.gdb.aarch64.%s'>", group->name);
        describe_types(text, group->types, group->presence == WITH_SVE ? shown_segments() : 1);
        for (const Bank *bank = group->banks; bank->name; bank++)
            describe_bank(text, bank);
        g_string_append(text, "</feature>");
    }
    return g_string_free(g_string_append(text, "</target>"), false);
}

/* Turns the number into an index in the bank. */
static const Bank *find_bank(bool with_sve, unsigned *number)
{
    FOR_EACH_GROUP(group, with_sve)
    {
        for (const Bank *bank = group->banks; bank->name; bank++) {
            if (*number < bank->count)
                return bank;
            *number -= bank->count;
        }
    }
    return NULL;
}

size_t gdb_register_size(bool with_sve, uint64_t number)
{
    const Bank *bank = find_bank(with_sve, &(unsigned){ MIN(number, UINT_MAX) });
    return bank ? size_of(bank) : 0;
}

void gdb_read_register(bool with_sve, const CpuState *cpu, unsigned number, void *bytes)
{
    const Bank *bank = find_bank(with_sve, &number);

    if (bank->read_segments)
        bank->read_segments(cpu, bank->first + number, shown_segments(), bytes);
    else if (bank->read)
        memcpy(bytes, &(uint64_t){ bank->read(cpu, number) }, bank->size);
    else
        memcpy(bytes, (const char *)cpu + bank->offset + (size_t)number * bank->size, bank->size);
}

void gdb_write_register(bool with_sve, CpuState *cpu, unsigned number, const void *bytes)
{
    const Bank *bank = find_bank(with_sve, &number);
    uint64_t value = 0;

    if (bank->write_segments) {
        bank->write_segments(cpu, bank->first + number, shown_segments(), bytes);
        return;
    }
    memcpy(bank->write ? (void *)&value : (char *)cpu + bank->offset + (size_t)number * bank->size, bytes, bank->size);
    if (bank->write)
        bank->write(cpu, number, value);
}
