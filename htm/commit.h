/* The checks that decide a transaction's fate. Each returns why it must fail, or 0. */
#pragma once

#include "htm/thread.h"

HtmStatus htm_validate(HtmThread *thread);
/* Validates it, and makes all its stores at once. */
HtmStatus htm_publish(HtmThread *thread);
