/*
 * Arm's Transactional Memory Extension for C and C++, with any GCC or Clang for AArch64 and no -march option.
 *
 *     uint64_t __tstart(void)    starts a transaction and gives 0; if that fails, it returns again with a status
 *     void __tcommit(void)       commits it
 *     void __tcancel(CONSTANT)   fails it, with _TMFAILURE_CNCL and these 16 bits as the status
 *     uint64_t __ttest(void)     how deeply transactions are nested here
 *     bool tme_is_available()    whether the processor has TME; without it, the other four raise SIGILL
 *
 * The first four and _TMFAILURE_* are the ACLE's, from before TME was withdrawn. They are written as raw encodings,
 * since newer compilers and assemblers do not know them. The compiler moves no memory access across any of them.
 */
#ifndef TME_H
#define TME_H

#ifndef __aarch64__
#error "tme.h is for AArch64 programs: compile with aarch64-linux-gnu-gcc, or clang --target=aarch64-linux-gnu"
#endif

/* The compiler's own versions, if any, come first and are overridden. So either order of includes works. */
#include <arm_acle.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/auxv.h>

/* NOLINTBEGIN(bugprone-reserved-identifier) */
#ifndef _TMFAILURE_REASON
#define _TMFAILURE_REASON 0x00007fffu  /* What was given to __tcancel(). */
#define _TMFAILURE_RTRY 0x00008000u    /* Another try may succeed. */
#define _TMFAILURE_CNCL 0x00010000u    /* __tcancel() */
#define _TMFAILURE_MEM 0x00020000u     /* A conflict with another thread. */
#define _TMFAILURE_IMP 0x00040000u     /* Any other cause. */
#define _TMFAILURE_ERR 0x00080000u     /* A system call, a fault, or a forbidden instruction. */
#define _TMFAILURE_SIZE 0x00100000u    /* Too much was read or written. */
#define _TMFAILURE_NEST 0x00200000u    /* More than 255 levels. */
#define _TMFAILURE_DBG 0x00400000u     /* A breakpoint or the like. */
#define _TMFAILURE_INT 0x00800000u     /* An interrupt that was masked. */
#define _TMFAILURE_TRIVIAL 0x01000000u /* Every transaction fails on this system. */
#endif

/* A failure restores every register but this one, so the compiler need not treat it like setjmp(). */
static __inline__ __attribute__((__always_inline__, __artificial__)) uint64_t __tme_start(void)
{
    register uint64_t __status __asm__("x0");
    __asm__ __volatile__(".inst 0xd5233060 // tstart x0" : "=r"(__status) : : "memory");
    return __status;
}

static __inline__ __attribute__((__always_inline__, __artificial__)) uint64_t __tme_test(void)
{
    register uint64_t __depth __asm__("x0");
    __asm__ __volatile__(".inst 0xd5233160 // ttest x0" : "=r"(__depth) : : "memory");
    return __depth;
}

static __inline__ __attribute__((__always_inline__, __artificial__)) void __tme_commit(void)
{
    __asm__ __volatile__(".inst 0xd503307f // tcommit" : : : "memory");
}

static __inline__ __attribute__((__always_inline__, __artificial__)) void __tme_ignore(int __value)
{
    (void)__value;
}

#undef __tstart
#undef __tcommit
#undef __tcancel
#undef __ttest
#define __tstart __tme_start
#define __ttest __tme_test
#define __tcommit __tme_commit
/* Its argument must be a constant, so it is a macro. It starts with a function's name, so that C++ can qualify it. */
#define __tcancel(reason)                                                              \
    __tme_ignore(__extension__({                                                       \
        __asm__ __volatile__(".if %c0 >> 16\n"                                         \
                             ".error \"__tcancel takes a constant from 0 to 65535\"\n" \
                             ".endif\n"                                                \
                             ".inst 0xd4600000 | (%c0 << 5) // tcancel"                \
                             :                                                         \
                             : "i"((uint64_t)(reason))                                 \
                             : "memory");                                              \
        0;                                                                             \
    }))

/* Ask once, and outside any transaction: Linux has no HWCAP for TME, and answers for the ID register in a trap. */
static __inline__ bool tme_is_available(void)
{
    const unsigned long __hwcap_cpuid = 1ul << 11;
    uint64_t __isar0 = 0;
    if (getauxval(AT_HWCAP) & __hwcap_cpuid)
        __asm__ __volatile__("mrs %0, id_aa64isar0_el1" : "=r"(__isar0));
    return (__isar0 >> 24 & 0xf) != 0;
}
/* NOLINTEND(bugprone-reserved-identifier) */

#endif
