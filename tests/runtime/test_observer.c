/* A new observer needs nothing but its own code and one registration. This one counts accesses. */
#include "frontend/instrument/observer.h"
#include "runtime/memory/guest_memory.h"
#include "runtime/runtime.h"

#include <criterion/criterion.h>
#include <glib.h>

static void count_access(const Observer *self, Translator *t, const MemoryAccess *access)
{
    ir_add_field(t->ir, IR_SIZE_64, self->state_offset + access->kind * sizeof(uint64_t), ir_const(t->ir, 1));
}

static Observer counter = { .access = count_access, .state_size = (ACCESS_ATOMIC + 1) * sizeof(uint64_t) };

static const uint32_t program[] = {
    0xa9400801, /* ldp     x1, x2, [x0] */
    0xf9000402, /* str     x2, [x0, #8] */
    0xd5233063, /* tstart  x3 */
    0xf9400001, /* ldr     x1, [x0] */
    0xd503307f, /* tcommit */
    0xf8210002, /* ldadd   x1, x2, [x0] */
    0xd4000001, /* svc     #0 */
};

static uint64_t map_page(const void *contents, size_t size, int protection)
{
    int64_t page = guest_memory_map(0, HOST_PAGE_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    cr_assert_gt(page, 0);
    memcpy(guest_pointer(page), contents, size);
    cr_assert_eq(guest_memory_protect(page, HOST_PAGE_SIZE, protection), 0);
    return page;
}

static void run_from(Vcpu *vcpu, uint64_t pc)
{
    vcpu_state(vcpu)->core.registers.pc = pc;
    cr_assert_eq(vcpu_run(vcpu).kind, STOP_SYSCALL);
}

Test(observer, sees_every_access_from_its_registration_on_even_in_code_that_has_run)
{
    cr_assert(
        runtime_init(&(RuntimeOptions){ .config = config_default(), .code_cache_size = 1 << 20, .verify = true }));
    Vcpu *vcpu = vcpu_new();
    uint64_t code = map_page(program, sizeof program, PROT_READ | PROT_EXEC);

    vcpu_attach(vcpu);
    cpu_x(vcpu_state(vcpu))[0] = map_page("", 1, PROT_READ | PROT_WRITE);
    run_from(vcpu, code);
    runtime_add_observer(&counter);
    for (unsigned i = 0; i < 5; i++)
        run_from(vcpu, code);

    const uint64_t *counts = observer_state(&counter, vcpu_state(vcpu));
    cr_expect_eq(counts[ACCESS_READ], 15);
    cr_expect_eq(counts[ACCESS_WRITE], 5);
    cr_expect_eq(counts[ACCESS_ATOMIC], 5);
    vcpu_free(vcpu);
}
