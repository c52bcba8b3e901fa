/* The dispatcher's steps for a visitor: a CPU that is run by another CPU's host thread, in a scheduled run. */
#pragma once

#include "runtime/cpu/vcpu_internal.h"

/* Runs one stretch of code, given why the last one ended, and returns why this one does. */
unsigned dispatch_run_visitor(Vcpu *vcpu, unsigned reason);
/* Sees to a reason for leaving, unless that takes the CPU's own thread. Returns whether the CPU can go on. */
bool dispatch_serve_visitor(Vcpu *vcpu, unsigned reason);
