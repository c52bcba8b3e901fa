/*
 * The file is made when it is first needed, and at the latest before the first new process. If that fails, no
 * descendant makes one either: each would have its own, and believe that the others use it.
 */
#include "syscalls/process/tree_file.h"

#include "runtime/cpu/sharing.h"
#include "support/tree.h"
#include "syscalls/tool.h"

#include <fcntl.h>

static Lock lock;
static bool has_tried;

static int descriptor(bool may_create)
{
    if (may_create && !has_tried) {
        lock_take_in_person(&lock);
        int fd = has_tried ? -1 : tree_create();
        if (fd >= 0) {
            own_descriptor_adopt(OWN_TREE, fd);
            sharing_note_tree();
        }
        has_tried = true;
        lock_release_in_person(&lock);
    }
    return own_descriptor(OWN_TREE);
}

static void create(void)
{
    descriptor(true);
}

static void save(GString *state)
{
    g_string_append_printf(state, "%d,%d,", descriptor(false), has_tried);
}

static const char *restore(const char *state)
{
    char *rest;
    int fd = (int)strtol(state, &rest, 10);

    has_tried = strtol(rest + (*rest == ','), &rest, 10);
    /* This closes `fd`, and so ends the membership of the program that has executed this one. */
    if (fd >= 0)
        own_descriptor_adopt(OWN_TREE, fd);
    return rest + (*rest == ',');
}

static int depart(Departure how, int value)
{
    if (descriptor(false) >= 0 && (how == DEPARTURE_GUEST_EXEC || how == DEPARTURE_HOST_EXEC))
        fcntl(descriptor(false), F_SETFD, how == DEPARTURE_GUEST_EXEC ? 0 : FD_CLOEXEC);
    return value;
}

void tree_file_register(void)
{
    static Tool tool = { .making_process = create, .save_state = save, .restore_state = restore, .departing = depart };

    tree_init(descriptor);
    tool_register(&tool);
}
