/* The way from a load-exclusive to its store, where nothing that another thread could observe lies between them. */
#pragma once

#include "frontend/translator.h"

enum {
    LONGEST_ROUTE = 16
};

/* The instructions after the load. The last is the store. */
typedef struct Route {
    unsigned length;
    struct {
        uint64_t pc;
        uint32_t word;
    } steps[LONGEST_ROUTE];
} Route;

/* For the load that is being translated. Returns false if there is no such way, or more than one. */
bool find_only_route(const Translator *t, Route *route);
