/*
 * Since Linux 6.7 a user namespace can mount a binfmt_misc of its own. Earlier kernels refuse that mount, and the rule
 * is written only after it has succeeded, so it never reaches the machine's.
 */
#include "cli/launch.h"

#include "syscalls/linux.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <stdio.h>
#include <sys/mount.h>
#include <sys/wait.h>
#include <unistd.h>

#define RULES "/proc/sys/fs/binfmt_misc"
#define OR_REGISTER "or register tmemu with the machine's binfmt_misc, as docs/install.md shows"

static bool write_text(const char *path, const char *text)
{
    int fd = open(path, O_WRONLY | O_CLOEXEC);
    bool is_written = fd >= 0 && write(fd, text, strlen(text)) == (ssize_t)strlen(text);
    int error = errno;

    if (fd >= 0)
        close(fd);
    errno = error;
    return is_written;
}

static _Noreturn void refuse_namespace(void)
{
    linux_refuse(EXIT_CANNOT_RUN, "--launch cannot make a user namespace (%s); %s, " OR_REGISTER, strerror(errno),
                 errno == ENOSPC ? "raise user.max_user_namespaces"
                                 : "allow unprivileged ones (in Docker, with --security-opt seccomp=unconfined; on "
                                   "Ubuntu, with kernel.apparmor_restrict_unprivileged_userns=0)");
}

static void map_own_ids(uid_t inner_user, uid_t outer_user, gid_t inner_group, gid_t outer_group)
{
    g_autofree char *users = g_strdup_printf("%u %u 1", inner_user, outer_user);
    g_autofree char *groups = g_strdup_printf("%u %u 1", inner_group, outer_group);

    if (!write_text("/proc/self/setgroups", "deny") || !write_text("/proc/self/uid_map", users) ||
        !write_text("/proc/self/gid_map", groups))
        refuse_namespace();
}

/* Gives the other process every id that this one's namespace has, under the same number. */
static bool share_ids(pid_t other, const char *name)
{
    g_autofree char *own_path = g_strconcat("/proc/self/", name, NULL), *own_map = NULL;
    g_autofree char *other_path = g_strdup_printf("/proc/%d/%s", other, name);
    g_autoptr(GString) map = g_string_new(NULL);

    if (!g_file_get_contents(own_path, &own_map, NULL, NULL))
        return false;
    for (char *rest = own_map; *g_strchug(rest);) {
        unsigned long first = strtoul(rest, &rest, 10);
        strtoul(rest, &rest, 10);
        g_string_append_printf(map, "%lu %lu %lu\n", first, first, strtoul(rest, &rest, 10));
    }
    return write_text(other_path, map->str);
}

/* Root keeps its access to other users' files. Only a process that stays outside can grant that. */
static void enter_as_root(void)
{
    pid_t self = getpid();
    gid_t group = getegid();
    int ends[2];
    char signal;

    if (pipe2(ends, O_CLOEXEC) != 0)
        refuse_namespace();
    pid_t helper = fork();
    if (helper == 0) {
        close(ends[1]);
        _exit(!(read(ends[0], &signal, 1) == 1 && share_ids(self, "uid_map") && share_ids(self, "gid_map")));
    }
    if (helper < 0 || unshare(CLONE_NEWUSER | CLONE_NEWNS) != 0 || write(ends[1], "", 1) != 1)
        refuse_namespace();
    close(ends[0]);
    close(ends[1]);
    waitpid(helper, NULL, 0);
    if (geteuid() != 0)
        map_own_ids(0, 0, group, group);
}

static void register_rule(void)
{
    if (mount("binfmt_misc", RULES, "binfmt_misc", MS_NOSUID | MS_NODEV | MS_NOEXEC, NULL) != 0)
        linux_refuse(EXIT_CANNOT_RUN, "--launch cannot mount a binfmt_misc of its own (%s); %s, " OR_REGISTER,
                     strerror(errno),
                     errno == EPERM ? "use Linux 6.7 or later" : "mount /proc, run `modprobe binfmt_misc`");
    if (!write_text(RULES "/register", BINFMT_RULE("/proc/self/exe")))
        linux_refuse(EXIT_CANNOT_RUN,
                     "--launch cannot add its rule to binfmt_misc (%s); make tmemu readable, " OR_REGISTER,
                     strerror(errno));
}

/* Only a namespace's root may add a rule. Any other user then gets its own ids back in a second namespace. */
static void enter_namespaces(void)
{
    uid_t user = geteuid();
    gid_t group = getegid();

    if (user == 0) {
        enter_as_root();
        register_rule();
        return;
    }
    if (unshare(CLONE_NEWUSER | CLONE_NEWNS) != 0)
        refuse_namespace();
    map_own_ids(0, user, 0, group);
    register_rule();
    if (unshare(CLONE_NEWUSER) != 0)
        refuse_namespace();
    map_own_ids(user, 0, group, 0);
}

static void append_word(GString *text, const char *word)
{
    g_autofree char *quoted = g_shell_quote(word);
    g_string_append_printf(text, "%s%s", text->len ? " " : "", quoted);
}

/* The inherited options come last, since their paths have been made absolute. */
static void pass_on_options(Options *options, char **arguments)
{
    g_autoptr(GString) text = g_string_new(getenv("TMEMU_OPTIONS"));

    for (char **word = arguments + 1; word < options->command; word++)
        if (!g_strv_contains((const char *[]){ "--", "--launch", "-launch", NULL }, *word))
            append_word(text, *word);
    for (char **word = options_inherited(options); *word; word++)
        append_word(text, *word);
    if (text->len)
        setenv("TMEMU_OPTIONS", text->str, true);
}

void launch(Options *options, char **arguments)
{
    pass_on_options(options, arguments);
    enter_namespaces();
    execvp(options->command[0], options->command);
    linux_refuse(errno == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN, "%s cannot be started (%s); check the command",
                 options->command[0], strerror(errno));
}
