/* Changes to what all CPUs share. */
#include "runtime/runtime_internal.h"

#include "runtime/guest_memory.h"
#include "runtime/transaction.h"
#include "runtime/translate.h"

bool runtime_interprets;

bool runtime_init(const RuntimeOptions *options)
{
    runtime_interprets = options->interpret;
    translate_init(options);
    transaction_init();
    return code_cache_init(options->code_cache_size);
}

void runtime_invalidate(uint64_t start, uint64_t length)
{
    world_lock(NULL);
    if (code_cache_invalidate(start, length))
        world_announce_dead_code();
    world_unlock(NULL);
}

void runtime_set_executable(uint64_t start, uint64_t length, bool executable)
{
    world_lock(NULL);
    if ((executable ? code_cache_resume : code_cache_suspend)(start, length))
        world_announce_dead_code();
    world_unlock(NULL);
}

void runtime_invalidate_line(Vcpu *vcpu, uint64_t address)
{
    world_lock(vcpu);
    bool killed = code_cache_invalidate(address, 1);
    if (guest_memory_is_shared(address))
        killed |= code_cache_invalidate_aliases(address);
    if (killed)
        world_announce_dead_code();
    world_unlock(vcpu);
}

static void set_site_trait(Vcpu *vcpu, uint64_t address, unsigned trait, bool has_it)
{
    world_lock(vcpu);
    if (translate_set_site_trait(address, trait, has_it) && code_cache_invalidate(address, 1))
        world_announce_dead_code();
    world_unlock(vcpu);
}

void runtime_add_site_trait(Vcpu *vcpu, uint64_t address, unsigned trait)
{
    set_site_trait(vcpu, address, trait, true);
}

void runtime_set_breakpoint(uint64_t address, bool is_set)
{
    set_site_trait(NULL, address, SITE_BREAKPOINT, is_set);
}

void runtime_enter_guarded_mode(Vcpu *vcpu)
{
    world_lock(vcpu);
    if (!atomic_load(&world.guarded)) {
        world_stop();
        atomic_store(&world.guarded, true);
        world_announce_dead_code();
    }
    world_unlock(vcpu);
}

unsigned runtime_code_generation(void)
{
    return atomic_load(&world.epoch);
}

void runtime_before_fork(void)
{
    world_lock(NULL);
    world_stop();
    transaction_before_fork();
    world_before_fork();
}

void runtime_after_fork_in_parent(void)
{
    world_after_fork(NULL);
    transaction_after_fork();
    world_unlock(NULL);
}

void runtime_after_fork_in_child(Vcpu *survivor)
{
    Vcpu *lost = world_after_fork(survivor);

    transaction_after_fork();
    vcpu_attach(survivor);
    for (Vcpu *next; lost; lost = next) {
        next = lost->next;
        vcpu_free(lost);
    }
    world_unlock(NULL);
}
