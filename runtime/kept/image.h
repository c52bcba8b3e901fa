/* The back end's images (tcg-lite/x86/image.h), with what the runtime knows of each block and of the source. */
#pragma once

#include "runtime/kept/archive.h"
#include "runtime/kept/source.h"

/* ---- A draft gathers the translations of one source, until they are added to its archive. ---- */

typedef struct Draft Draft;

Draft *draft_new(const X86Code *memory, X86Source source);
void draft_free(Draft *draft);
/* In translations. */
size_t draft_size(const Draft *draft);
bool draft_has_room(const Draft *draft);
/* As x86_image_add(). The lines lie in the source, and the translation lasts as long as the draft. */
void draft_add(Draft *draft, const Translation *translation, const X86Compiled *compiled, const Buffer *lines);
/* Returns how many translations it has added to the archive. Afterwards the draft can only be freed. */
size_t draft_save(Draft *draft, Archive *archive, Store *store, uint64_t stale_generation);

/* ---- An image in the code cache's memory. It lasts until the flush. ---- */

typedef struct LoadedImage {
    const X86Image *code;
    const struct KeptBlock *blocks;
    uint32_t block_count;
} LoadedImage;

/* SOURCE_DIFFERENT also stands for a damaged image. */
SourceMatch image_load(LoadedImage *image, X86Code *memory, Archive *archive, Store *store, unsigned number,
                       const X86Source *source, SeenLines *seen);
/* Fills in a translation but for its code, which is in `compiled`. False if the entry is wrong, or memory is full. */
bool image_translation(const LoadedImage *image, X86Code *memory, const X86Source *source, IndexEntry entry,
                       Translation *translation, X86Compiled *compiled);
