#include "cli/explore_journal.h"

#include "cli/explore_input.h"
#include "syscalls/tool.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>

static Journal *own_journal;

static Journal *map_journal(int fd)
{
    void *memory = mmap(NULL, sizeof(Journal), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

    return memory == MAP_FAILED ? NULL : memory;
}

Journal *journal_new(JournalPurpose purpose, int *fd)
{
    *fd = memfd_create("tmemu-journal", MFD_CLOEXEC);
    Journal *journal = *fd >= 0 && ftruncate(*fd, sizeof(Journal)) == 0 ? map_journal(*fd) : NULL;
    if (!journal)
        explore_give_up("share memory with a run");
    journal->purpose = purpose;
    return journal;
}

void journal_free(Journal *journal, int fd)
{
    munmap(journal, sizeof *journal);
    close(fd);
}

Journal *journal_attach(const char *path)
{
    int fd = open(path, O_RDWR | O_CLOEXEC);
    struct stat status;

    if (fd < 0)
        return NULL;
    Journal *journal = fstat(fd, &status) == 0 && status.st_size == sizeof(Journal) ? map_journal(fd) : NULL;
    close(fd);
    return journal;
}

static void note_written_file(const Syscall *call, int64_t result)
{
    char link[32];
    struct stat status;

    if (!call->row || strcmp(call->row->name, "openat") != 0 || result < 0 || own_journal->written_file[0] ||
        (call->args[2] & O_ACCMODE) == O_RDONLY)
        return;
    g_snprintf(link, sizeof link, "/proc/self/fd/%d", (int)result);
    if (fstat((int)result, &status) == 0 && S_ISREG(status.st_mode) && status.st_nlink > 0 &&
        readlink(link, own_journal->written_file, sizeof own_journal->written_file - 1) < 0)
        own_journal->written_file[0] = 0;
}

static int explain_success(Departure how, int value)
{
    if (how == DEPARTURE_EXIT && (uint8_t)value == 0 && current_thread && current_thread->task) {
        process_lock();
        FOR_TOOLS_WITH (tool, run_failed)
            tool->run_failed();
        process_unlock();
    }
    return value;
}

void journal_register(Journal *journal)
{
    static Tool tool;

    own_journal = journal;
    if (journal_is_for(journal, JOURNAL_SCRIPT))
        tool.left_call = note_written_file;
    else if (journal_is_for(journal, JOURNAL_EXPLAIN))
        tool.departing = explain_success;
    else
        return;
    tool_register(&tool);
}
