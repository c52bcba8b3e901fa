#include "runtime/kept/key.h"

#include "runtime/kept/hash.h"
#include "runtime/memory/guest_memory.h"

#include <link.h>

static StoreKey as_key(XXH128_hash_t hash)
{
    return (StoreKey){ { hash.low64, hash.high64 } };
}

static size_t padded(size_t size, size_t alignment)
{
    return (size + alignment - 1) & -alignment;
}

/* Looks at the first object only, which is the program. Returns 1 if that is at its own address and has a build id. */
static int hash_build_id(struct dl_phdr_info *program, size_t size, void *state)
{
    (void)size;
    for (const Elf64_Phdr *segment = program->dlpi_phdr; segment < program->dlpi_phdr + program->dlpi_phnum;
         segment++) {
        bool has_notes = segment->p_type == PT_NOTE && program->dlpi_addr == 0;
        for (size_t offset = 0; has_notes && offset + sizeof(Elf64_Nhdr) <= segment->p_memsz;) {
            const Elf64_Nhdr *note = guest_pointer(segment->p_vaddr + offset);
            size_t length = padded(sizeof *note + note->n_namesz, segment->p_align) + note->n_descsz;
            if (note->n_type == NT_GNU_BUILD_ID) {
                XXH3_128bits_update(state, note, length);
                return 1;
            }
            offset += padded(length, segment->p_align);
        }
    }
    return -1;
}

bool key_of_translator(const TranslatorConfig *config, unsigned hot_threshold, StoreKey *key)
{
    XXH3_state_t state;
    ConfigDigest digest;

    XXH3_128bits_reset(&state);
    if (!config_digest(config, &digest) || dl_iterate_phdr(hash_build_id, &state) != 1)
        return false;
    digest.focus_start = digest.focus_end = 0; /* These move with the source; see KeyVariant. */
    XXH3_128bits_update(&state, &digest, sizeof digest);
    XXH3_128bits_update(&state, &hot_threshold, sizeof hot_threshold);
    *key = as_key(XXH3_128bits_digest(&state));
    return true;
}

bool key_of_source(StoreKey translator, const X86Source *source, const KeyVariant *variant, StoreKey *key)
{
    struct {
        StoreKey translator;
        KeyVariant variant;
        uint64_t addressing, fixed_base, size;
        uint8_t page[HOST_PAGE_SIZE];
    } parts = { translator,   *variant, source->addressing, source->addressing == X86_FIXED ? source->base : 0,
                source->size, { 0 } };

    if (!guest_read(parts.page, source->base, sizeof parts.page))
        return false;
    *key = as_key(XXH3_128bits(&parts, sizeof parts));
    return true;
}
