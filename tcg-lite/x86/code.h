/*
 * The memory that generated code lives in, and the ways from one region to another.
 *
 * Invariant: threads may run the code while others add to it. Each X86Writer serves one thread at a time, and takes
 * memory of its own from the pool. All else that changes anything needs a lock of the client's. Whatever running
 * threads can reach is complete before the single store that makes it reachable: a displacement, a lookup slot, a
 * count. Nothing is reused before x86_code_reset(), for which every thread must be outside. Tested by
 * tests/guests/changing_code.c.
 */
#pragma once

#include "tcg-lite/x86/register_map.h"

#include <glib.h>
#include <pthread.h>
#include <stdatomic.h>

enum {
    /* Room for lookup tables of two kinds; see x86_add_table(). */
    X86_FIRST_VISITING_TABLE = 64,
    X86_LOOKUP_TABLES = X86_FIRST_VISITING_TABLE + 8,
    X86_LOOKUP_MASK = 0x3fffc, /* These bits of an address are the offset of its slot. */
    X86_CODE_MARGIN = 4096,    /* The most that one instruction or stub needs, with its safepoints. */
    X86_MAX_CHUNKS = 1024,
    X86_MAX_IMAGES = 4096,
    X86_WRITERS = 8,
    X86_MIN_CODE_SIZE = 1 << 18,
    X86_MAX_CODE_SIZE = 1 << 30,
};

typedef enum X86AreaKind {
    X86_AREA_QUICK,     /* Regions translated in haste. */
    X86_AREA_OPTIMISED, /* Kept apart, so that the code that matters is dense. */
    X86_AREA_COLD,      /* The unlikely paths of both. */
    X86_AREA_COUNT,
} X86AreaKind;

/* What the host's flags say about the IR's. */
typedef enum X86HostFlags {
    X86_FLAGS_LOST,
    X86_FLAGS_BORROW, /* CF is the opposite of C. */
    X86_FLAGS_CARRY,
    X86_FLAGS_FLOAT, /* As ucomisd leaves them. */
} X86HostFlags;

/* Where a safepoint finds an operand of the flags: a host register, or one of these plus a number. */
enum {
    X86_IN_VARIABLE = 32,
    X86_IN_SPILL = X86_IN_VARIABLE + IR_CLASS_VARIABLES,
    X86_IN_FLAGS = X86_IN_SPILL + IR_SPILL_SLOTS,
};

/* A place in the code from which the precise state can be recovered. */
typedef struct X86Safepoint {
    uint64_t origin;
    uint32_t code; /* Offsets from X86Code.base. A helper's call has its last byte here. */
    uint32_t map;
    uint32_t how; /* If not 0, the flags are this operation on `operands`. */
    uint8_t operands[2];
    uint8_t guard_length;      /* A guard's test starts this many bytes earlier. */
    uint8_t host_flags : 2;    /* If not lost, and `how` is 0, they hold the flags. Failing both, the state does. */
    uint8_t interruptible : 1; /* Nothing of the origin has happened yet. */
} X86Safepoint;

/* A piece of an area. Its code grows up from the start, and its safepoints down from the end. */
typedef struct X86Chunk {
    uint8_t *start, *at, *end;
    _Atomic size_t safepoint_count;
    X86AreaKind kind;
} X86Chunk;

/* They are numbered by address. */
static inline X86Safepoint *x86_safepoint(const X86Chunk *chunk, size_t number)
{
    return (X86Safepoint *)chunk->end - 1 - number;
}

/* Whether one more instruction or stub fits at `at`. */
static inline bool x86_has_room(const X86Chunk *chunk, const uint8_t *at)
{
    return (uint8_t *)x86_safepoint(chunk, atomic_load_explicit(&chunk->safepoint_count, memory_order_relaxed)) - at >=
           X86_CODE_MARGIN;
}

/* An edge to an address. Until it is linked it leaves with IR_LEAVE_UNLINKED, and sets scratch.unlinked_jump. */
typedef struct X86Exit {
    uint64_t address;
    uint8_t *jump; /* The displacement of its jump or call. */
    unsigned table;
    bool is_hot; /* It leaves with IR_LEAVE_HOT instead. */
} X86Exit;

/* An exit that has been linked. Both are offsets from X86Code.base. */
typedef struct X86Link {
    uint32_t jump, stub;
} X86Link;

/*
 * The way into a region for indirect jumps. One goes through a slot of a lookup table to `checked`, which compares
 * the address with its own and passes any other address on to the next entry of that slot.
 */
typedef struct X86Entry {
    uint64_t address;
    const uint8_t *code, *checked;
    uint8_t *on_mismatch; /* A displacement. */
    struct X86Entry *next_in_slot;
} X86Entry;

typedef struct X86Range {
    const uint8_t *start, *end;
} X86Range;

enum {
    X86_STEPPED_STUBS = 4
};

/* The routines that all regions share; see stubs.c. */
typedef struct X86Stubs {
    const uint8_t *enter, *call_function;
    const uint8_t *leave, *unlinked, *hot, *miss;
    const uint8_t *lookup, *stack_bottom; /* In the table that scratch.table names. */
    const uint8_t *call_helper, *call_lean_helper, *call_bare_helper, *restore_flags;
    /* Code in this range is sure to leave or to look at scratch.attention, except that in `unwatched`. */
    X86Range watched, unwatched[X86_STEPPED_STUBS];
} X86Stubs;

/* Memory that is handed out in order, and comes from the pool in ever larger pieces. */
typedef struct X86Supply {
    uint8_t *at, *end;
    size_t taken; /* From the pool, in all. */
} X86Supply;

/* What one thread needs to compile while others do. */
typedef struct X86Writer {
    X86Chunk *areas[X86_AREA_COUNT]; /* The latest chunk of each, or NULL. */
    size_t taken[X86_AREA_COUNT];
    X86Supply data;
    GHashTable *constants;
    struct X86Lowering *lowering;
} X86Writer;

typedef struct X86Code {
    IrHostFeatures host; /* What the stubs use. */
    uint8_t *base;
    size_t size;
    uint32_t *tables[X86_LOOKUP_TABLES]; /* Offsets of checked entries from stubs.miss. */
    unsigned table_counts[2];            /* Those in use, by whether they are visiting tables. */
    X86Map *convention;                  /* Where variables are between regions. */
    X86Stubs stubs;
    atomic_bool has_regions;
    X86Supply data;  /* Within reach of RIP, and on no page with code. */
    X86Supply loose; /* Code that is in no chunk: entries and images. */
    X86Writer writers[X86_WRITERS];
    const struct X86Image **images; /* By address. */
    _Atomic size_t image_count;
    pthread_mutex_t pool_lock; /* Its holder waits for nothing. */
    uint8_t *pool, *pool_at;   /* All memory comes from here, in order of address. */
    _Atomic size_t chunk_count;
    X86Chunk chunks[X86_MAX_CHUNKS];
} X86Code;

/* `favourites` lists variables, the most used first. Returns NULL, with errno set, if the memory is refused. */
X86Code *x86_code_new(size_t size, IrHostFeatures host, const uint8_t *favourites, unsigned favourite_count);
void x86_code_free(X86Code *code);
/* Forgets every region, and all data. Return stacks must then be reset too. */
void x86_code_reset(X86Code *code);

/*
 * Returns the number of an unused lookup table. Indirect jumps stay among the regions of one table. Edges may cross to
 * a visiting table and back, and its code goes on using the stack of predicted returns that it finds.
 */
unsigned x86_add_table(X86Code *code, bool is_visiting);

/* Zeroed memory that lasts until the reset, and that generated code can reach. NULL when full. */
void *x86_code_allocate(X86Code *code, size_t size);
/* How much of the pool is left. */
size_t x86_code_room(X86Code *code);
/* Like x86_code_allocate(), from any supply. The alignment is a power of two. */
void *x86_take(X86Code *code, X86Supply *supply, size_t size, size_t alignment);
/* NULL when full. */
const IrVector *x86_code_constant(X86Code *code, X86Writer *writer, IrVector value);

/* Gives an area a new chunk, a larger one if the last was too small to hold anything. Returns false when full. */
bool x86_code_grow(X86Code *code, X86Writer *writer, X86AreaKind kind);
/* The chunk that holds the address, or NULL. It needs no lock. */
const X86Chunk *x86_chunk_at(const X86Code *code, uintptr_t address);

static inline bool x86_code_contains(const X86Code *code, uintptr_t address)
{
    return address - (uintptr_t)code->base < code->size;
}

bool x86_is_linked(const uint8_t *jump);
/* Points an exit's jump at code, whether or not threads run it. */
void x86_aim(uint8_t *jump, const uint8_t *target);
/* The exit must not be linked yet. */
X86Link x86_link(const X86Code *code, uint8_t *jump, const uint8_t *target);
void x86_relink(const X86Code *code, X86Link link, const uint8_t *target);
void x86_unlink(const X86Code *code, X86Link link);

/* Makes an entry for a region that was compiled without one. NULL when full. */
X86Entry *x86_add_entry(X86Code *code, uint64_t address, const uint8_t *region);
/* Lets indirect jumps find the entry. Doing so twice is harmless. */
void x86_publish(X86Code *code, unsigned table, X86Entry *entry);
/* The opposite. Entries that share its slot go too, and miss until they are published again. */
void x86_withdraw(X86Code *code, unsigned table, uint64_t address);
/* The published code for an address, or NULL. It needs no lock. */
const uint8_t *x86_lookup(const X86Code *code, unsigned table, uint64_t address);

/* Writes the shared routines at `a`. */
void x86_emit_stubs(X86Code *code, X86Asm *a);

/* Generated code names a helper by its distance from here, which fits in an immediate wherever the program lies. */
static inline intptr_t x86_helper_origin(void)
{
    return (intptr_t)x86_emit_stubs;
}
/* Writes the check that leads on into a region, and fills in its record. */
void x86_emit_entry(const X86Code *code, X86Asm *a, X86Entry *entry, uint64_t address);
/* Writes what an exit leads to until it is linked. Its first site names the exit's jump. */
void x86_emit_exit_stub(const X86Code *code, X86Asm *a, const X86Exit *exit);
/* It may use RCX. */
void x86_compare_address(X86Asm *a, X86Reg reg, uint64_t address);
/* Jumps or calls through a lookup table, to the address in RAX. */
void x86_emit_lookup(const X86Code *code, X86Asm *a, unsigned table, bool call);
