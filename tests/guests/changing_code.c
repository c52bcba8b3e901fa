/* Guests that make code as they run. Every function here returns a number, which tells its versions apart. */
#include "tests/guests/linux_test.h"

#include <setjmp.h>

typedef int Function(void);

enum {
    RWX = RW | PROT_EXEC,
    RX = PROT_READ | PROT_EXEC,
    HOT = 3000, /* Calls enough to be optimised. */
    SMALL_WORDS = 2,
};

static const uint32_t RET = 0xd65f03c0, NOP = 0xd503201f;

static uint32_t mov_w0(uint16_t value)
{
    return 0x52800000 | (uint32_t)value << 5;
}

static uint32_t add_w0(unsigned value)
{
    return 0x11000000 | value << 10;
}

static uint32_t branch(int words)
{
    return 0x14000000 | (words & 0x3ffffff);
}

static void write_small(void *place, uint16_t value)
{
    memcpy(place, (uint32_t[SMALL_WORDS]){ mov_w0(value), RET }, SMALL_WORDS * sizeof(uint32_t));
}

static void announce(void *code, size_t words)
{
    __builtin___clear_cache(code, (char *)code + words * sizeof(uint32_t));
}

static void check_returns(void *code, int value, int times)
{
    for (int i = 0; i < times; i++)
        CHECK_EQ(((Function *)code)(), value);
}

TEST(rewritten_code_runs_whether_it_was_cold_or_hot)
{
    char *code = new_pages(1, RWX, MAP_PRIVATE);
    for (int version = 0; version < 40; version++) {
        write_small(code, version);
        announce(code, SMALL_WORDS);
        check_returns(code, version, version % 2 ? HOT : 1);
    }
}

TEST(change_reaches_code_that_branches_to_it_from_another_page)
{
    enum {
        FAR = 2 * PAGE / 4
    };
    uint32_t *code = (uint32_t *)new_pages(3, RWX, MAP_PRIVATE);
    code[0] = branch(FAR);
    announce(code, 1);
    for (int version = 0; version < 10; version++) {
        write_small(code + FAR, version);
        announce(code + FAR, SMALL_WORDS);
        check_returns(code, version, HOT);
    }
}

TEST(code_written_through_an_alias_runs)
{
    int fd = memfd_create("code", 0);
    CHECK_OK(ftruncate(fd, PAGE));
    char *data = mmap(NULL, PAGE, RW, MAP_SHARED, fd, 0), *code = mmap(NULL, PAGE, RX, MAP_SHARED, fd, 0);
    for (int version = 0; version < 20; version++) {
        write_small(data, version);
        announce(data, SMALL_WORDS);
        check_returns(code, version, HOT);
    }
}

/* The kernel keeps the caches in order when it maps a page, so none of these needs announcing. */
TEST(new_mapping_at_an_old_address_brings_new_code)
{
    char *code = new_pages(1, RX, MAP_PRIVATE);
    for (int version = 0; version < 12; version++) {
        uint32_t words[SMALL_WORDS];
        int fd = memfd_create("code", 0);
        write_small(words, version);
        CHECK_EQ(write(fd, words, sizeof words), sizeof words);
        if (version % 3 == 1)
            CHECK_OK(munmap(code, PAGE));
        if (version % 3 == 2)
            CHECK_EQ(mremap(mmap(NULL, PAGE, RX, MAP_PRIVATE, fd, 0), PAGE, PAGE, MREMAP_MAYMOVE | MREMAP_FIXED, code),
                     code);
        else
            CHECK_EQ(mmap(code, PAGE, RX, MAP_PRIVATE | MAP_FIXED, fd, 0), code);
        check_returns(code, version, HOT);
    }
}

static sigjmp_buf way_out;

static void jump_out(int number)
{
    siglongjmp(way_out, number);
}

TEST(code_stops_running_when_it_loses_permission_and_starts_when_it_gains_it)
{
    uint32_t *volatile code = (uint32_t *)new_pages(2, RW, MAP_PRIVATE) + PAGE / 4 - 1;
    code[0] = NOP;
    signal(SIGSEGV, jump_out);
    CHECK_OK(mprotect(code + 1 - PAGE / 4, PAGE, RX));
    for (volatile int version = 0; version < 4; version++) {
        if (!sigsetjmp(way_out, true))
            FAIL("it returned %d", ((Function *)code)());
        write_small(code + 1, version);
        announce(code, 1 + SMALL_WORDS);
        CHECK_OK(mprotect(code + 1, PAGE, RX));
        check_returns(code, version, HOT);
        CHECK_OK(mprotect(code + 1, PAGE, RW));
    }
}

TEST(only_what_was_rewritten_changes_while_a_page_is_not_executable)
{
    enum {
        FAR = PAGE / 4,
        KEPT = 64
    };
    uint32_t *code = (uint32_t *)new_pages(2, RW, MAP_PRIVATE);
    code[0] = branch(FAR);
    write_small(code + FAR + KEPT, 99);
    for (int version = 0; version < 12; version++) {
        if (version % 4 == 3) {
            CHECK_EQ(mmap(code + FAR, PAGE, RW, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0), code + FAR);
            write_small(code + FAR + KEPT, 99);
        }
        write_small(code + FAR, version);
        CHECK_OK(mprotect(code, 2 * PAGE, RX));
        check_returns(code, version, HOT);
        check_returns(code + FAR + KEPT, 99, HOT);
        CHECK_OK(mprotect(code + FAR, PAGE, RW));
    }
}

static uint32_t *shared_code;
static atomic_int progress;

/* Arm lets a B be swapped for a NOP under a running thread. */
static void spin_or_release(int index)
{
    if (index > 0) {
        progress++;
        check_returns(shared_code, 1, 1);
        return;
    }
    while (progress < 2)
        sched_yield();
    usleep(20000);
    __atomic_store_n(shared_code, NOP, __ATOMIC_RELAXED);
    announce(shared_code, 1);
}

TEST(thread_leaves_a_loop_that_another_patches)
{
    shared_code = (uint32_t *)new_pages(1, RWX, MAP_PRIVATE);
    shared_code[0] = branch(0);
    write_small(shared_code + 1, 1);
    announce(shared_code, 1 + SMALL_WORDS);
    run_threads(3, spin_or_release);
}

enum {
    FUNCTIONS = 1500,
    FUNCTION_WORDS = 32,
    ADDS = FUNCTION_WORDS / 2 - 1
};

/* Each branch ends a block, so that the translations are large. */
static void write_large(uint32_t *code, uint16_t value)
{
    *code++ = mov_w0(value);
    for (int i = 0; i < ADDS; i++) {
        *code++ = 0x34000040; /* cbz w0, .+8 */
        *code++ = add_w0(1);
    }
    *code = RET;
}

static void run_all_functions(int index)
{
    for (int round = 0; round < 2; round++)
        for (int i = 0; i < FUNCTIONS; i++) {
            int chosen = (i + index * 500) % FUNCTIONS;
            check_returns(shared_code + (size_t)chosen * FUNCTION_WORDS, chosen + 1 + ADDS, 3);
        }
}

TEST_WITH(full_code_cache_is_reclaimed_while_threads_run, "--code-cache=256K --hot-threshold=2")
{
    shared_code = (uint32_t *)new_pages(FUNCTIONS * FUNCTION_WORDS * 4 / PAGE + 1, RWX, MAP_PRIVATE);
    for (int i = 0; i < FUNCTIONS; i++)
        write_large(shared_code + (size_t)i * FUNCTION_WORDS, i + 1);
    announce(shared_code, (size_t)FUNCTIONS * FUNCTION_WORDS);
    run_threads(3, run_all_functions);
}

static void keep_rewriting(int index)
{
    uint32_t *code = shared_code + (size_t)index * FUNCTION_WORDS;
    for (int version = 1; version <= 300; version++) {
        write_large(code, version);
        announce(code, FUNCTION_WORDS);
        check_returns(code, version + ADDS, 20);
    }
}

TEST_WITH(threads_rewrite_neighbouring_code_at_once, "--code-cache=256K --hot-threshold=5")
{
    shared_code = (uint32_t *)new_pages(1, RWX, MAP_PRIVATE);
    run_threads(3, keep_rewriting);
}

static atomic_bool is_done_rewriting;

/* A block that takes long to translate, and whose first word is read at the start of that. */
static void write_slow(uint32_t *code, uint16_t value)
{
    code[0] = mov_w0(value);
    for (int i = 1; i < FUNCTION_WORDS - 1; i++)
        code[i] = 0x6e22fc21; /* fdiv v1.4s, v1.4s, v2.4s */
    code[FUNCTION_WORDS - 1] = RET;
}

/* The second rewrite of each pair falls while the other thread translates what the first has made. */
static void rewrite_or_call(int index)
{
    while (index > 0 && !is_done_rewriting)
        ((Function *)shared_code)();
    for (int version = 1; index == 0 && version <= 4000; version++) {
        shared_code[0] = mov_w0(version);
        announce(shared_code, 1);
        for (volatile int wait = 0; wait < version % 100 * 100; wait++)
            continue;
        if (version % 2 == 0)
            check_returns(shared_code, version, 1);
    }
    is_done_rewriting = true;
}

TEST(translation_of_code_that_changes_meanwhile_is_not_used)
{
    shared_code = (uint32_t *)new_pages(1, RWX, MAP_PRIVATE);
    write_slow(shared_code, 0);
    announce(shared_code, FUNCTION_WORDS);
    run_threads(2, rewrite_or_call);
}

static void rewrite_in_child(void)
{
    write_small(shared_code, 2);
    announce(shared_code, SMALL_WORDS);
    check_returns(shared_code, 2, HOT);
}

TEST(parent_keeps_its_code_when_a_child_changes_its_own)
{
    shared_code = (uint32_t *)new_pages(1, RWX, MAP_PRIVATE);
    write_small(shared_code, 1);
    announce(shared_code, SMALL_WORDS);
    check_returns(shared_code, 1, HOT);
    CHECK_EXITS(status_of_child(rewrite_in_child), 0);
    check_returns(shared_code, 1, HOT);
}

static long peak_kib(void)
{
    return strtol(strstr(contents_of("/proc/self/status"), "VmHWM:") + strlen("VmHWM:"), NULL, 10);
}

TEST(replaced_code_does_not_pile_up)
{
    enum {
        BLOCKS = 500,
        VERSIONS = 200,
    };
    uint32_t *code = (uint32_t *)new_pages(1, RWX, MAP_PRIVATE);
    long half_way = 0;
    for (int i = 0; i < BLOCKS; i++)
        code[i] = branch(1);
    for (int version = 0; version < 2 * VERSIONS; version++) {
        half_way = version == VERSIONS ? peak_kib() : half_way;
        write_small(code + BLOCKS, version);
        announce(code, BLOCKS + SMALL_WORDS);
        check_returns(code, version, 1);
    }
    CHECK(peak_kib() - half_way < 5000);
}

static int call_code(void *code)
{
    return ((Function *)code)();
}

TEST(alias_reaches_a_page_whose_address_once_held_private_code)
{
    int fd = memfd_create("code", 0);
    CHECK_OK(ftruncate(fd, PAGE));
    char *view = mmap(NULL, PAGE, RW, MAP_SHARED, fd, 0), *code = new_pages(1, RWX, MAP_PRIVATE);

    write_small(code, 1);
    announce(code, SMALL_WORDS);
    CHECK_EQ(call_code(code), 1);
    CHECK_OK(mprotect(code, PAGE, RW));
    CHECK(mmap(code, PAGE, RX, MAP_SHARED | MAP_FIXED, fd, 0) == code);
    for (int version = 2; version < 5; version++) {
        write_small(view, version);
        announce(view, SMALL_WORDS);
        CHECK_EQ(call_code(code), version);
    }
}

TEST(alias_is_known_at_any_offset_and_after_mremap)
{
    int fd = memfd_create("code", 0);
    CHECK_OK(ftruncate(fd, 3L * PAGE));
    char *whole = mmap(NULL, 3L * PAGE, RW, MAP_SHARED, fd, 0), *anonymous = new_pages(1, RWX, MAP_SHARED);
    char *views[] = { whole + 2L * PAGE, anonymous };
    char *codes[] = { mremap(mmap(NULL, PAGE, RX, MAP_SHARED, fd, 2L * PAGE), PAGE, PAGE, MREMAP_MAYMOVE | MREMAP_FIXED,
                             new_pages(1, RW, MAP_PRIVATE)),
                      mremap(anonymous, 0, PAGE, MREMAP_MAYMOVE) };

    for (int version = 0; version < 6; version++) {
        write_small(views[version % 2], version);
        announce(views[version % 2], SMALL_WORDS);
        CHECK_EQ(call_code(codes[version % 2]), version);
    }
}

TEST(write_through_proc_reaches_translated_code)
{
    char *code = new_pages(1, RW, MAP_PRIVATE);
    int fd = open("/proc/self/mem", O_RDWR);

    write_small(code, 1);
    CHECK_OK(mprotect(code, PAGE, RX));
    CHECK_EQ(call_code(code), 1);
    CHECK_EQ(pwrite(fd, &(uint32_t){ mov_w0(2) }, sizeof(uint32_t), (off_t)code), sizeof(uint32_t));
    CHECK_EQ(call_code(code), 2);
    CHECK_OK(lseek(fd, (off_t)code, SEEK_SET));
    CHECK_EQ(write(dup(fd), &(uint32_t){ mov_w0(3) }, sizeof(uint32_t)), sizeof(uint32_t));
    CHECK_EQ(call_code(code), 3);
}

TEST_WITH(tagged_load_works_again_after_its_page_and_the_code_cache_were_dropped, "--code-cache=256K")
{
    static const uint32_t load[] = { 0xb9400000 /* ldr w0, [x0] */, 0xd65f03c0 };
    static int cell = 42;
    char *other = new_pages(1, RWX, MAP_PRIVATE), *code = new_pages(1, RWX, MAP_PRIVATE);

    for (int round = 0; round < 2; round++) {
        CHECK(mmap(code, PAGE, RWX, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) == code);
        announce(memcpy(code, load, sizeof load), SMALL_WORDS);
        CHECK_EQ(((int (*)(uintptr_t))code)((uintptr_t)&cell | 0x2aUL << 56), cell);
        CHECK_OK(munmap(code, PAGE));
        for (int i = 0; i < 5000; i++) {
            write_small(other, i);
            announce(other, SMALL_WORDS);
            call_code(other);
        }
    }
}
