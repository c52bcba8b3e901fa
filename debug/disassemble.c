#include "debug/disassemble.h"

#include "frontend/decode/decode.h"

#include <capstone/capstone.h>
#include <inttypes.h>

/* Capstone 4 knows Armv8.0. It takes some later instructions for others, such as TSTART for MRS. */
static const FeatureSet known_to_capstone = FEATURE_BIT(FEATURE_CPUID) | FEATURE_BIT(FEATURE_AES) |
                                            FEATURE_BIT(FEATURE_PMULL) | FEATURE_BIT(FEATURE_SHA1) |
                                            FEATURE_BIT(FEATURE_SHA2) | FEATURE_BIT(FEATURE_CRC32);

static void close_capstone(void *kept)
{
    cs_close(kept);
    g_free(kept);
}

/* A handle must not be shared between threads. If it cannot be opened, it decodes nothing. */
static csh open_capstone(GPrivate *key, cs_arch architecture, cs_mode mode)
{
    csh *kept = g_private_get(key);
    if (!kept) {
        kept = g_new0(csh, 1);
        cs_open(architecture, mode, kept);
        g_private_set(key, kept);
    }
    return *kept;
}

/* Returns the size of the instruction, or 0 if Capstone does not know it. */
static size_t append_from_capstone(GString *text, csh handle, const void *code, size_t size, uint64_t address)
{
    cs_insn *instruction;
    if (cs_disasm(handle, code, size, address, 1, &instruction) == 0)
        return 0;
    g_string_append_printf(text, "%s%s%s", instruction->mnemonic, *instruction->op_str ? " " : "", instruction->op_str);
    size = instruction->size;
    cs_free(instruction, 1);
    return size;
}

static unsigned bits_at(uint32_t word, unsigned shift, unsigned width)
{
    return word >> shift & ((1U << width) - 1);
}

static void append_gpr(GString *text, const char *before, bool is_x, unsigned number)
{
    g_string_append_printf(text, "%s%c", before, is_x ? 'x' : 'w');
    g_string_append_printf(text, number == 31 ? "zr" : "%u", number);
}

/* The rest of an LSE atomic, or of a load or store with ordering, whose row gives only the stem of its mnemonic. */
static void append_ordered_access(GString *text, const DecodeRow *row, uint32_t word)
{
    bool is_atomic = row->features & FEATURE_BIT(FEATURE_LSE);
    bool is_cas = is_atomic && !bits_at(word, 29, 1);
    bool is_pair = is_cas && !bits_at(word, 23, 1);
    unsigned size = bits_at(word, 30, 2) + (is_pair ? 2 : 0), rn = bits_at(word, 5, 5);
    const unsigned registers[] = { bits_at(word, 16, 5), bits_at(word, 0, 5) }; /* Rs, Rt */

    if (is_atomic && bits_at(word, is_cas ? 22 : 23, 1))
        g_string_append_c(text, 'a');
    if (is_atomic && bits_at(word, is_cas ? 15 : 22, 1))
        g_string_append_c(text, 'l');
    g_string_append(text, size == 0 ? "b " : size == 1 ? "h " : " ");
    for (unsigned i = is_atomic ? 0 : 1; i < G_N_ELEMENTS(registers); i++) {
        append_gpr(text, "", size == 3, registers[i]);
        if (is_pair)
            append_gpr(text, ", ", size == 3, (registers[i] + 1) % 32);
        g_string_append(text, ", ");
    }
    g_string_append_printf(text, rn == 31 ? "[sp]" : "[x%u]", rn);
}

/* The table does not know the assembler's syntax. A lone operand is plain enough; several go by their fields' names. */
static void append_fields(GString *text, const DecodeRow *row, uint32_t word)
{
    for (unsigned i = 0; i < row->field_count; i++) {
        const DecodeField *field = &decode_fields[row->first_field + i];
        int32_t value = decode_field_value(field, word);

        if (row->field_count > 1)
            g_string_append_printf(text, " %s=%d", field->name, value);
        else if (strcmp(field->name, "rt") == 0)
            append_gpr(text, " ", true, value);
        else
            g_string_append_printf(text, " #%#x", value);
    }
}

static void append_from_table(GString *text, const DecodeRow *row, uint32_t word)
{
    const FeatureSet ordered = FEATURE_BIT(FEATURE_LSE) | FEATURE_BIT(FEATURE_LOR) | FEATURE_BIT(FEATURE_RCPC);
    bool is_ordered = row->features & ordered;
    g_autofree char *name = g_ascii_strdown(row->name, is_ordered ? (gssize)strcspn(row->name, "_") : -1);

    g_string_append(text, name);
    if (is_ordered)
        append_ordered_access(text, row, word);
    else
        append_fields(text, row, word);
}

void disassemble_guest(GString *text, uint64_t address, uint32_t word)
{
    static GPrivate key = G_PRIVATE_INIT(close_capstone);
    const DecodeRow *row = decode_find(word);

    if ((!row || !(row->features & ~known_to_capstone)) &&
        append_from_capstone(text, open_capstone(&key, CS_ARCH_ARM64, CS_MODE_ARM), &word, sizeof word, address))
        return;
    if (row)
        append_from_table(text, row, word);
    else
        g_string_append_printf(text, ".inst 0x%08x", word);
}

void disassemble_host(GString *text, const uint8_t *code, size_t size)
{
    static GPrivate key = G_PRIVATE_INIT(close_capstone);
    csh handle = open_capstone(&key, CS_ARCH_X86, CS_MODE_64);

    for (const uint8_t *end = code + size; code < end;) {
        g_string_append_printf(text, "  0x%" PRIxPTR ":  ", (uintptr_t)code);
        size_t length = append_from_capstone(text, handle, code, end - code, (uintptr_t)code);
        if (length == 0)
            g_string_append_printf(text, ".byte 0x%02x", *code);
        g_string_append_c(text, '\n');
        code += MAX(length, 1);
    }
}

bool word_is_tcommit(const CpuModel *model, uint32_t word)
{
    const DecodeRow *row = decode_find(word);
    return row && strcmp(row->name, "TCOMMIT") == 0 && cpu_has_all(model, row->features);
}
