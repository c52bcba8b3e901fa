/*
 * What the models of the two short engines share. A short transaction runs from TSTART to TCOMMIT without leaving
 * translated code; see htm/transaction/transaction.h.
 */
#pragma once

#include "frontend/memory/model.h"

#define SHORT_FIELD(member) offsetof(CpuState, htm.shorts.member)

/* The outermost TSTART. It enters the thread's next engine if that is a short one, or else leaves the start to the
 * runtime. */
Flow short_start(Translator *t, unsigned status_register);
/* These enclose an engine's own part of TCOMMIT. */
void short_begin_commit(Translator *t);
Flow short_end_commit(Translator *t);

/* Counts one step against HTM_SHORT_STEPS. */
void short_take_step(Translator *t);
/* The address of the 64-bit word that an access lies in. The attempt is abandoned unless the access is aligned. */
IrValue short_word_of(Translator *t, IrSize size, IrValue address);
/* Makes a store of any size as one or two stores of an integer. */
void short_store_words(Translator *t, const MemoryAccess *access, IrValue value,
                       void (*store_word)(Translator *t, IrSize size, IrValue address, IrValue value));

/* Members of both tables. */
void short_demand_alignment(Translator *t, IrSize size, IrValue address);
Flow short_extend_checkpoint(Translator *t, unsigned parts);
IrValue short_depth(Translator *t);
void short_begin_block(Translator *t);
void short_end_block(Translator *t);
void short_close_loop(Translator *t);
