/* What the models of transactions share to emit the entries of their logs. */
#pragma once

#include "frontend/translator.h"

/* A member of a structure that `base` points to, sign-extended. */
#define LOAD_MEMBER(ir, base, Type, member) \
    ir_load(ir, IR_I64, SIZE_OF_MEMBER(Type, member), true, ir_add_imm(ir, IR_I64, base, offsetof(Type, member)))
#define STORE_MEMBER(ir, base, Type, member, value) \
    ir_store(ir, SIZE_OF_MEMBER(Type, member), ir_add_imm(ir, IR_I64, base, offsetof(Type, member)), value)
#define SIZE_OF_MEMBER(Type, member) __builtin_ctz(sizeof((Type *)NULL)->member)

/* The index of the lock of an address, as htm_lock_index() has it. */
IrValue lock_index_of(Translator *t, IrValue address);
/* The version of that lock, whether or not it is held. */
IrValue load_version(Translator *t, IrValue lock_index);
/* For a load. Fetching a cache line to share it and then again to own it would wait for another core twice. */
void prefetch_if_updated(Translator *t, IrValue address, IrValue lock_index);
