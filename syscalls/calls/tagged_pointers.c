#include "syscalls/calls/tagged_pointers.h"

void strip_argument_tags(Syscall *call)
{
    /* Some of these kinds may be plain numbers too. */
    for (int i = 0; i < SYSCALL_ARGS; i++)
        if (call->row->arguments[i].kind >= ARG_FIRST_POINTER && guest_memory_is_mapped(without_tag(call->args[i])))
            call->args[i] = without_tag(call->args[i]);
}
