/*
 * An image is a set of regions that are linked to each other, in a form that another process can load with one copy.
 * There it may lie at any address, and so may its source, if the addressing is the same (see x86_source_at()).
 *
 * An image holds the addresses of helpers and the offsets of stubs, so only the program that built it may load it.
 */
#pragma once

#include "tcg-lite/x86/compile.h"

#include <sys/uio.h>

enum {
    X86_MAX_SOURCE_SIZE = 1 << 26,
    X86_COUNTERS_SIZE = 8, /* Each region has this many bytes for its counters. */
    X86_IMAGE_PARTS = 10,
};

/* The size is at most X86_MAX_SOURCE_SIZE. */
X86Source x86_source_at(const X86Code *code, uint64_t base, uint32_t size);

/* ---- Building ---- */

typedef struct X86ImageBuilder X86ImageBuilder;

X86ImageBuilder *x86_image_builder_new(const X86Code *code, X86Source source);
void x86_image_builder_free(X86ImageBuilder *builder);
/* Whether any region would fit. */
bool x86_image_has_room(const X86ImageBuilder *builder);
/*
 * Copies a region that has `sites`, before any of its exits is linked. Its origins lie in the source, at multiples of
 * four. Regions are numbered from 0, and one takes the place of any earlier one for its address.
 */
void x86_image_add(X86ImageBuilder *builder, const X86Compiled *compiled, uint64_t address, const void *counters);
/* The values that a region's counters start with when the image is loaded. */
void *x86_image_counters(X86ImageBuilder *builder, unsigned region);
/* Links the regions. The image is then these bytes in turn, which last as long as the builder. Call it once. */
void x86_image_finish(X86ImageBuilder *builder, struct iovec parts[X86_IMAGE_PARTS]);

/* ---- Loading. It needs the client's lock. ---- */

typedef struct X86Image X86Image;

typedef struct X86ImageReader {
    /* Reads the next bytes. */
    bool (*read)(struct X86ImageReader *reader, void *to, size_t size);
    /* Called after the last read. Nothing that was read is trusted unless this returns true. */
    bool (*is_sound)(struct X86ImageReader *reader);
    size_t left; /* No more than this can be read. */
} X86ImageReader;

/* Returns NULL if the reader fails or the memory is full. The image lasts until x86_code_reset(). */
const X86Image *x86_image_load(X86Code *code, X86ImageReader *reader, X86Source source);
/* Fills in the region's `code` and `entry`; its exits are linked or left to the dispatcher. False when full. */
bool x86_image_region(X86Code *code, const X86Image *image, unsigned region, uint64_t address, X86Compiled *compiled);
void *x86_image_loaded_counters(const X86Image *image, unsigned region);

/* Finds the first safepoint at or after an address in an image. It needs no lock. */
bool x86_image_safepoint_from(const X86Code *code, uintptr_t address, X86Safepoint *safepoint);
