/* Has a page translated anew when its code keeps meeting a case that the usual translation is slow at. */
#pragma once

#include "runtime/cpu/vcpu_internal.h"

/* After translated code has left with IR_LEAVE_ATTENTION. */
void adapt_to_interruption(Vcpu *vcpu);
