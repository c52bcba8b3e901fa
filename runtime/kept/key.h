/* Which archive holds the translations of a mapping. */
#pragma once

#include "frontend/config.h"
#include "runtime/kept/store.h"
#include "tcg-lite/x86/emit.h"

/* What else the code of one source depends on. */
typedef struct KeyVariant {
    uint32_t mode, table;            /* The code names its lookup table by number. */
    uint32_t focus_start, focus_end; /* The part of the configuration's that lies in the source, from its base. */
    uint64_t base_bits;              /* Those that an observer depends on. */
} KeyVariant;

/* A hash of all that translations depend on besides their source. False if they cannot be kept at all. */
bool key_of_translator(const TranslatorConfig *config, unsigned hot_threshold, StoreKey *key);
/*
 * Adds the addressing, the size and the first page of the source. That page holds an ELF file's headers and its build
 * id, but it only finds the archive: whether an image fits is decided in source.c. False if it cannot be read.
 */
bool key_of_source(StoreKey translator, const X86Source *source, const KeyVariant *variant, StoreKey *key);
