/*
 * With pages larger than the host's, the guest may use the whole of the page that a file ends in, but the host raises
 * SIGBUS after its own smaller page. The rest is the page's tail. It becomes zeros when the guest first touches it.
 * Only guest_memory.c calls these, under its lock.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Puts zeros from an address on a host page's boundary to the end of the guest's page. */
bool file_tail_add(uint64_t start);
/* After SIGBUS at the address. Returns whether that lies in a tail, which is now there. */
bool file_tail_add_at_fault(uint64_t address);
/* Whether any tail hides shared memory, which the file may yet grow into. This needs no lock. */
bool file_tails_hide_shared_memory(void);
/* Takes away the tails in shared memory that their files have grown into. */
void file_tails_refresh(void);
/* Takes away those in the shared memory of a range. */
void file_tails_remove(uint64_t start, uint64_t end);
/* After a range has been unmapped or replaced. */
void file_tails_forget(uint64_t start, uint64_t end);
