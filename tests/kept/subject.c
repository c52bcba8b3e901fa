/* A program whose translations are kept. Each argument names a step, and the steps run in turn. */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <setjmp.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    PAGE = 4096,
    MOV_W0_9 = 0x52800120,
};

int answer(void);
int load_word(const int *from);
__asm__(".text; .balign 4096; .global answer, load_word\n"
        "answer: mov w0, #7; ret\n"
        "load_word: mov x9, #41; add x9, x9, #1; ldr w0, [x0]; mov x9, #0; ret\n"
        ".balign 4096");

static char **rest; /* The arguments after the current one. */
static sigjmp_buf resumed;

static void print_answer(void)
{
    printf("%d\n", answer());
}

/* Enough code of the program's own for an image, some of it hot, with calls, tables and constants. */
static void work(void)
{
    static const char *const formats[] = { "%d.5", "%d.25", "%de1" };
    static long hits;
    double sum = 0;
    char text[32];

    for (int i = 0; i < 9000; i++) {
        snprintf(text, sizeof text, formats[i % 3], answer());
        sum += strtod(text, NULL);
        __atomic_fetch_add(&hits, i % 5 == 0, __ATOMIC_RELAXED);
    }
    printf("%.0f %ld\n", sum, hits);
}

static void patch_quietly(void)
{
    if (mprotect((void *)answer, PAGE, PROT_READ | PROT_WRITE | PROT_EXEC) != 0)
        abort();
    *(volatile uint32_t *)(void *)answer = MOV_W0_9;
}

static void patch(void)
{
    patch_quietly();
    __builtin___clear_cache((char *)answer, (char *)answer + sizeof(uint32_t));
}

static void seal(void)
{
    if (mprotect((void *)answer, PAGE, PROT_READ | PROT_EXEC) != 0)
        abort();
}

static void on_fault(int signal, siginfo_t *info, void *context)
{
    const mcontext_t *machine = &((ucontext_t *)context)->uc_mcontext;

    printf("signal %d for %p at +%d with %d\n", signal, info->si_addr, (int)(machine->pc - (uintptr_t)load_word),
           (int)machine->regs[9]);
    siglongjmp(resumed, 1);
}

static void fault(void)
{
    sigaction(SIGSEGV, &(struct sigaction){ .sa_sigaction = on_fault, .sa_flags = SA_SIGINFO }, NULL);
    if (!sigsetjmp(resumed, 1))
        load_word((const int *)16);
}

static const int five = 5;

static void load_plainly(void)
{
    printf("%d\n", load_word(&five));
}

static void load_tagged(void)
{
    printf("%d\n", load_word((const int *)((const char *)&five + (UINT64_C(0x5a) << 56))));
}

/* Mappings then lie too far from the code cache for a displacement. Gaps nearer to it are filled first. */
static void crowd(void)
{
    for (size_t size = UINT64_C(1) << 32; size >= PAGE; size /= 2)
        for (int i = 0; i < 16; i++)
            (void)mmap(NULL, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
}

static void use_library(void)
{
    void *library = dlopen("libm.so.6", RTLD_NOW);
    static const char *const names[] = { "cos", "tgamma", "cbrt", "erf" };

    for (size_t i = 0; i < sizeof names / sizeof *names; i++)
        printf("%.6f ", ((double (*)(double))dlsym(library, names[i]))(0.5));
    printf("\n");
    dlclose(library);
}

/* The child does the next step in a new program. */
static void spawn(void)
{
    fflush(stdout);
    if (fork() == 0) {
        execl(program_invocation_name, program_invocation_name, *rest, (char *)NULL);
        _exit(1);
    }
    wait(NULL);
    rest++;
}

static void move_home(void)
{
    setenv("HOME", *rest++, 1);
}

static void become_nobody(void)
{
    if (setuid(1) != 0)
        abort();
}

static void print_descriptors(void)
{
    for (int fd = 0; fd < FD_SETSIZE; fd++)
        if (fcntl(fd, F_GETFD) >= 0)
            printf("%d ", fd);
    printf("\n");
}

static void run_shell(void)
{
    fflush(stdout);
    execl("/bin/sh", "sh", "-c", *rest, (char *)NULL);
}

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        void (*run)(void);
    } steps[] = { { "answer", print_answer },
                  { "work", work },
                  { "patch", patch },
                  { "patch-quietly", patch_quietly },
                  { "seal", seal },
                  { "fault", fault },
                  { "plain", load_plainly },
                  { "tagged", load_tagged },
                  { "crowd", crowd },
                  { "library", use_library },
                  { "spawn", spawn },
                  { "home", move_home },
                  { "nobody", become_nobody },
                  { "descriptors", print_descriptors },
                  { "shell", run_shell } };

    for (rest = argv + 1; rest < argv + argc;) {
        const char *name = *rest++;
        for (size_t i = 0; i < sizeof steps / sizeof *steps; i++)
            if (strcmp(steps[i].name, name) == 0)
                steps[i].run();
    }
    return 0;
}
