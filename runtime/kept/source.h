/*
 * The bytes in memory decide whether an image fits. It lists the lines of code that it was made from, with the sum of
 * their hashes, and is used only where those lines give the same sum.
 */
#pragma once

#include "runtime/code/code_cache.h"
#include "support/buffer.h"

/* A line as the translator read it. */
typedef struct SourceLine {
    uint64_t offset; /* From the source's base. It may lie outside. */
    uint64_t hash;
} SourceLine;

SourceLine source_line(const X86Source *source, uint64_t address, const void *bytes);

/* The lines of one page that an image was made from. */
typedef struct SourcePage {
    uint64_t offset, lines;
} SourcePage;

/*
 * The lines that translations in this process rest on, each with part of its hash. Code may change with no notice, if
 * its file is written to. This finds that out before a region mixes what was known of the old code with the new.
 */
typedef struct SeenLines {
    uint32_t **pages; /* NULL until the first line. It lies in the code cache's memory, as they do. */
} SeenLines;

/* False if the line has been seen to hold something else, or memory is short. It must lie in the source. */
bool seen_lines_add(SeenLines *seen, X86Code *memory, const X86Source *source, SourceLine line);
/* Whether any lies in this range of addresses. */
bool seen_lines_overlap(const SeenLines *seen, const X86Source *source, uint64_t start, uint64_t end);

typedef enum SourceMatch {
    SOURCE_SAME,
    SOURCE_DIFFERENT,
    SOURCE_UNKNOWN, /* Some of it is not constant code or has changed under this process, or memory is short. */
} SourceMatch;

/* Compares the lines of an image with those in memory, which count as seen from then on. The list may hold anything. */
SourceMatch source_match(SeenLines *seen, X86Code *memory, const X86Source *source, const SourcePage *pages,
                         size_t count, uint64_t sum);
