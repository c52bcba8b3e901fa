/*
 * The word-log engine. The client appends each load and store, as an aligned word, to shorts.reads and shorts.writes,
 * and asks nothing until the commit.
 *
 * Nothing here touches a vector register or calls a library.
 */
#pragma once

#include "htm/transaction/short.h"
#include "htm/transaction/verdict.h"

/* The aligned word at `address` as the transaction sees it, if memory has `word` there. */
uint64_t htm_word_log_overlay(const HtmThread *thread, uint64_t address, uint64_t word);
/*
 * A full barrier. It commits and ends the transaction only if the verdict is HTM_VALID. After HTM_STALE call
 * htm_fail(), and after any other verdict htm_abandon_short().
 */
HtmVerdict htm_commit_word_log(HtmThread *thread);
