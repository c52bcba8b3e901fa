/* When a CPU has all of the guest's memory to itself, as the soloist, and so may run transactions in place. */
#pragma once

#include "runtime/cpu/vcpu_internal.h"

/* Inside vcpu_run(), after a buffered commit. Returns whether the CPU is now the soloist. */
bool solo_begin(Vcpu *vcpu);
/*
 * The soloist must call this whenever it pays attention, which disturbs it, and before vcpu_run() returns. No short
 * transaction may be open.
 */
void solo_end(Vcpu *vcpu, bool is_disturbed);
/* Before a CPU leaves the world, if its host thread is about to end. */
void solo_note_ending(const Vcpu *vcpu);
