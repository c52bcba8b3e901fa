/* The kernel follows a thread's list of robust futexes when the thread ends, and knows no folded addresses. */
#pragma once

/* Has each thread fold the pointers of its list just before it ends. */
void robust_lists_register(void);
