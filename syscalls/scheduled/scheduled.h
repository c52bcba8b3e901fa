/* Linux in a scheduled run, as the rest of syscalls/ sees it. Call these only if scheduler_is_on. */
#pragma once

#include "runtime/scheduler.h"
#include "syscalls/call.h"

/* Takes the place of the row's handler, and then lets other threads run. */
int64_t scheduled_serve(Syscall *call);
/* Takes the place of host_call(), for a thread that has a task. */
int64_t scheduled_host_call(Syscall *call);

/* On each new thread, the first included. `exit_word` is as for set_tid_address(). */
void scheduled_add_thread(GuestThread *thread, uint64_t exit_word);
/* In place of the kernel's work at a thread's end. */
void scheduled_end_thread(GuestThread *thread);
/* Likewise at the end of the program, as for process_announce(). */
void scheduled_depart(Departure how, int value);
/* In both processes. */
void scheduled_after_fork(GuestThread *thread, bool is_child, uint64_t exit_word);
/* What survives execve(). The second returns the rest of the text. */
void scheduled_save(GString *state);
const char *scheduled_restore(const char *state);

/* Ids that the seed has chosen lie above all of the host's. Any other number is left as it is. */
pid_t id_for_guest(pid_t host_id);
pid_t id_for_host(pid_t id);
void ids_in_signal_for_guest(siginfo_t *info);
void ids_in_path_for_host(char *path);
