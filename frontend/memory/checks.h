/* The checks of the access pipeline. Each emits an exit from translated code, for an access that it refuses. */
#pragma once

#include "frontend/memory/access.h"

#define ACCESS_CHECK(function) void function(Translator *t, const MemoryAccess *access);
#include "frontend/memory/checks.def"
#undef ACCESS_CHECK
