/* The constants of load_store.decode. */
#pragma once

#include "frontend/memory/access.h"

/* What an instruction does with its register Rt. */
typedef enum Transfer {
    STORE,
    STORE_V,
    LOAD,
    LOAD_V,
    LOAD_SX, /* Sign-extended to an X register, */
    LOAD_SW, /* or to a W register. */
} Transfer;
