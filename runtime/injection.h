/* The failures of transactions and store-exclusives that a scheduled run injects, and their record in the history. */
#pragma once

#include "runtime/vcpu.h"

void injection_init(uint64_t seed);
/* Call it once the checkpoint is restored. */
void injection_note_failed_transaction(Vcpu *vcpu, HtmStatus status);
