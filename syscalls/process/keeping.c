/*
 * The first process chooses, and its descendants follow it whatever their environment says. So no folder appears in a
 * HOME that a test suite has set up, or in a root that a guest has changed to.
 */
#include "syscalls/process/keeping.h"

#include "runtime/kept/store.h"
#include "syscalls/tool.h"

#include <elf.h>
#include <fcntl.h>
#include <sys/stat.h>

static KeepingOptions options;
static char *folder;      /* That of the store, if it is in one. */
static bool is_last_user; /* The store is memory that no process will outlive this one with. */

static int shared_memory = -1; /* From keeping_share_with_children(). */

static void say(const char *what, const char *detail)
{
    if (options.write_log) {
        g_autofree char *line = g_strconcat("cache: ", what, detail, "\n", NULL);
        options.write_log(line, strlen(line));
    }
}

static bool use(Store *store)
{
    if (store)
        runtime_keep_translations(&(KeptOptions){ store, options.write_log });
    return store;
}

/* Takes over the path. */
static bool use_folder(char *path)
{
    folder = path;
    if (path && !use(folder_store_new(path, options.limit))) {
        say("this is not a folder that only this user can write to: ", path);
        g_clear_pointer(&folder, g_free);
    }
    return folder;
}

static int memory_descriptor(void)
{
    return own_descriptor(OWN_TRANSLATIONS);
}

static bool use_memory(int fd)
{
    if (fd < 0)
        return false;
    own_descriptor_adopt(OWN_TRANSLATIONS, fd);
    if (use(memory_store_new(memory_descriptor, options.limit)))
        return true;
    own_descriptor_close(OWN_TRANSLATIONS);
    return false;
}

static void use_new_memory(void)
{
    is_last_user = use_memory(memory_store_create());
    say(is_last_user ? "translations are kept in memory, for this process tree" : "translations cannot be kept", "");
}

/* Any other root is a container's or a chroot's, where a file of ours would end up in the user's image. */
static bool is_in_host_root(void)
{
    Elf64_Ehdr header;
    int fd = open("/bin/sh", O_RDONLY | O_CLOEXEC);

    if (fd < 0)
        return false;
    bool is_host = read(fd, &header, sizeof header) == sizeof header && header.e_machine == EM_X86_64;
    close(fd);
    return is_host;
}

static const char *absolute_variable(const char *name)
{
    const char *value = getenv(name);
    return value && g_path_is_absolute(value) ? value : NULL;
}

static char *default_folder(void)
{
    const char *caches = absolute_variable("XDG_CACHE_HOME"), *home = absolute_variable("HOME");
    struct stat status;

    if (!is_in_host_root())
        return NULL;
    if (caches)
        return g_build_filename(caches, "tmemu", NULL);
    /* sudo may leave HOME as it was, and a folder of root's there would lock its owner out. */
    return home && stat(home, &status) == 0 && status.st_uid == geteuid()
               ? g_build_filename(home, ".cache", "tmemu", NULL)
               : NULL;
}

void keeping_share_with_children(void)
{
    shared_memory = memory_store_create();
}

static void choose(void)
{
    if (use_memory(shared_memory)) {
        say("translations are kept in memory, for all runs", "");
        return;
    }
    char *path = options.folder ? g_strdup(options.folder) : default_folder();

    if (path && access(path, F_OK) != 0)
        g_mkdir_with_parents(path, S_IRWXU);
    if (use_folder(path))
        say("translations are kept in ", folder);
    else
        use_new_memory();
}

/* The descriptor or -1, a comma, the length of the folder's path, a comma, and that path. */
static void save_choice(GString *state)
{
    g_string_append_printf(state, "%d,%zu,%s", memory_descriptor(), folder ? strlen(folder) : 0, folder ? folder : "");
}

static const char *restore_choice(const char *state)
{
    char *rest;
    int fd = (int)strtol(state, &rest, 10);
    size_t length = strtoul(rest + (*rest == ','), &rest, 10);

    rest += *rest == ',';
    length = strnlen(rest, length);
    if (!options.is_off && !use_memory(fd) && !use_folder(length ? g_strndup(rest, length) : NULL))
        use_new_memory();
    return rest + length;
}

static void follow_fork(G_GNUC_UNUSED GuestThread *thread, bool is_child)
{
    is_last_user &= !is_child;
}

/* Whoever can write to the store can put code into all its users. */
static void follow_user(const Syscall *call, G_GNUC_UNUSED int64_t result)
{
    struct stat status;

    if (call->row && call->row->traits & CALL_CHANGES_USER && fstat(memory_descriptor(), &status) == 0 &&
        status.st_uid != geteuid())
        own_descriptor_close(OWN_TRANSLATIONS);
}

static int depart(Departure how, int value)
{
    /* A child of vfork() leaves its translations in its parent's memory. */
    bool shares_memory = current_thread && current_thread->own_process;

    if (!shares_memory && (!is_last_user || how == DEPARTURE_GUEST_EXEC))
        runtime_save_translations();
    if (memory_descriptor() >= 0 && (how == DEPARTURE_GUEST_EXEC || how == DEPARTURE_HOST_EXEC))
        fcntl(memory_descriptor(), F_SETFD, how == DEPARTURE_GUEST_EXEC ? 0 : FD_CLOEXEC);
    return value;
}

void keeping_register(const KeepingOptions *given)
{
    static Tool tool = { .save_state = save_choice, .restore_state = restore_choice };

    options = *given;
    tool_register(&tool);
    if (shared_memory >= 0 && (options.is_off || options.folder)) {
        close(shared_memory);
        shared_memory = -1;
    }
    if (options.is_off) {
        say("translations are not kept", "");
        return;
    }
    tool.making_process = runtime_share_translations;
    tool.forked = follow_fork;
    tool.left_call = follow_user;
    tool.departing = depart;
    if (!options.is_resumed)
        choose();
}
