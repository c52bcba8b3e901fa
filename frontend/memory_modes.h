/* What the files behind memory.h share. */
#pragma once

#include "frontend/memory.h"
#include "frontend/memory_traced.h"

static inline uint64_t untagged(uint64_t address)
{
    return address & UINT64_MAX >> 8;
}

/* What an atomic stores. */
static inline uint64_t atomic_result(IrAtomic kind, uint64_t old, uint64_t value)
{
    switch (kind) {
    case IR_ATOMIC_ADD:
        return old + value;
    case IR_ATOMIC_AND:
        return old & value;
    case IR_ATOMIC_OR:
        return old | value;
    case IR_ATOMIC_XOR:
        return old ^ value;
    default:
        return value;
    }
}

/* Only a transaction pays for this. */
void check_stack_alignment(Translator *t);
/* Strips the tag if this instruction has been seen with one, and checks the alignment. Helpers always strip it. */
IrValue prepare_address(Translator *t, IrSize size, bool must_align, IrValue address);

extern const IrGuard memory_guard;

/* A member of a structure that `base` points to, sign-extended. */
#define LOAD_MEMBER(ir, base, Type, member) \
    ir_load(ir, IR_I64, SIZE_OF_MEMBER(Type, member), true, ir_add_imm(ir, IR_I64, base, offsetof(Type, member)))
#define STORE_MEMBER(ir, base, Type, member, value) \
    ir_store(ir, SIZE_OF_MEMBER(Type, member), ir_add_imm(ir, IR_I64, base, offsetof(Type, member)), value)
#define SIZE_OF_MEMBER(Type, member) __builtin_ctz(sizeof((Type *)NULL)->member)

/* As htm_lock_index() has it, and the address of that lock. */
IrValue lock_index_of(IrRegion *ir, IrValue address);
IrValue lock_at(IrRegion *ir, IrValue index);
/* For a load. Fetching a line to share it and then again to own it would wait for another core twice. */
void prefetch_if_updated(Translator *t, IrValue address, IrValue lock_index);

/* Yields the host address at which a transaction makes an access: one in its own copy of the memory. */
IrValue transactional_place(Translator *t, IrSize size, bool to_write, IrValue address);
/* An integer, zero-extended. This is quicker where the granule is likely to be new to the transaction. */
IrValue logged_load(Translator *t, IrSize size, IrValue address);
/* Must follow a store there, unless it is known to be aligned. */
void finish_transactional_store(Translator *t, IrSize size, IrValue address);
void poll_transaction(Translator *t);
/* The same place, for a helper. It does not return if the transaction fails. */
void *open_or_abandon(CpuState *cpu, uint64_t address, uint32_t size, uint32_t to_write);
