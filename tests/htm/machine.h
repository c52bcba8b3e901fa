/* Stands in for the translator and the runtime, so that htm/ can be driven from host threads. */
#pragma once

#include "htm/exclusives/monitor.h"
#include "htm/pages/access.h"
#include "htm/pages/mappings.h"
#include "htm/transaction/buffered.h"
#include "htm/transaction/transaction.h"

#include <criterion/criterion.h>
#include <criterion/new/assert.h>

enum {
    MEMORY_PAGES = 256,
    WORDS_PER_PAGE = HTM_PAGE_SIZE / sizeof(uint64_t),
    WORDS_PER_GRANULE = 8,
};

typedef struct Cpu {
    HtmThread htm;
    atomic_bool in_window; /* Between a guard's test and its access. */
    unsigned window_delay; /* How long to linger there. */
    uint8_t map[HTM_MAP_SIZE];
} Cpu;

extern uint64_t memory[MEMORY_PAGES][WORDS_PER_PAGE];
extern HtmPageKind page_kinds[MEMORY_PAGES];
extern bool is_shared_page[MEMORY_PAGES];
extern atomic_uint handshakes;

/* The suites' .init. */
void machine_start(void);
Cpu *cpu_new(void);
void cpu_free(Cpu *cpu);
/* Runs the body on that many threads, each with a CPU of its own. */
void run_cpus(unsigned count, void (*body)(Cpu *cpu, unsigned index));
void linger(unsigned turns);

/* As guarded code makes them. */
uint64_t plain_load(Cpu *cpu, const uint64_t *word);
void plain_store(Cpu *cpu, uint64_t *word, uint64_t value);

/* If the transaction cannot go on, these end it, and return its status. */
HtmStatus tx_read(Cpu *cpu, const void *place, unsigned size, void *to);
HtmStatus tx_write(Cpu *cpu, void *place, unsigned size, const void *from);
/* These must succeed. A load is logged if the rules allow it. */
void tx_begin(Cpu *cpu);
uint64_t tx_load(Cpu *cpu, const uint64_t *word);
void tx_store(Cpu *cpu, uint64_t *word, uint64_t value);
/* A load, and then a poll, which claims its page. */
void tx_watch(Cpu *cpu, const uint64_t *word);
