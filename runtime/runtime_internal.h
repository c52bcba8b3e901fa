/* What a running CPU may ask of the runtime, between two stretches of translated code. */
#pragma once

#include "runtime/runtime.h"
#include "runtime/world.h"

extern bool runtime_interprets;

/* The instructions in the cache line at this address may have changed. */
void runtime_invalidate_line(Vcpu *vcpu, uint64_t address);
/* Has the instruction translated anew, with one of the SITE_ traits. */
void runtime_add_site_trait(Vcpu *vcpu, uint64_t address, unsigned trait);
/* On return no CPU runs plain code, and none will again. */
void runtime_enter_guarded_mode(Vcpu *vcpu);
