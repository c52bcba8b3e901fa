/*
 * scripts/sanitize makes the random and the stress tests shorter, since each round takes several times as long
 * there.
 */
#pragma once

#ifndef TEST_SHORTENING
#define TEST_SHORTENING 1
#endif
