/* Changes to what all CPUs share. */
#include "runtime/runtime_internal.h"

#include "runtime/code/translate.h"
#include "runtime/cpu/sharing.h"
#include "runtime/cpu/transaction.h"
#include "runtime/kept/kept.h"
#include "runtime/memory/guest_memory.h"

Runtime runtime;
CpuListener *cpu_listeners;

static size_t code_cache_size(const RuntimeOptions *options)
{
    const size_t usual_size = 512 << 20, share_of_limit = 8;

    if (options->code_cache_size)
        return options->code_cache_size;
    return options->memory_limit ? MIN(usual_size, options->memory_limit / share_of_limit) : usual_size;
}

bool runtime_init(const RuntimeOptions *options)
{
    runtime.config = g_memdup2(&options->config, sizeof options->config);
    runtime.interprets = options->interpret;
    runtime.memory_limit = options->memory_limit;
    translate_init(options);
    transaction_init();
    return code_cache_init(&runtime.cache, code_cache_size(options), options->config.host_features);
}

const TranslatorConfig *runtime_config(void)
{
    return runtime.config;
}

/* Returns whether any code has died. */
static bool invalidate(uint64_t start, uint64_t length)
{
    bool had_kept_code = kept_invalidate(start, length);
    return code_cache_invalidate(&runtime.cache, start, length) || had_kept_code;
}

/* The old configuration is never freed, since CPUs and other threads may still point into it. */
void runtime_reconfigure(const TranslatorConfig *config)
{
    world_lock(NULL);
    runtime.config = g_memdup2(config, sizeof *config);
    bool had_kept_code = kept_reconfigure();
    if (code_cache_invalidate(&runtime.cache, 0, INT64_MAX) || had_kept_code)
        world_announce_dead_code();
    world_unlock(NULL);
}

void runtime_add_observer(Observer *observer)
{
    TranslatorConfig config = *runtime.config;

    config_add_observer(&config, observer);
    runtime_reconfigure(&config);
}

void runtime_add_listener(CpuListener *listener)
{
    CpuListener **end = &cpu_listeners;

    while (*end)
        end = &(*end)->next;
    *end = listener;
    runtime.watches_entries |= listener->entering_code != NULL;
}

struct Scheduler *runtime_scheduler(void)
{
    return runtime.scheduler;
}

void runtime_invalidate(uint64_t start, uint64_t length)
{
    world_lock(NULL);
    if (invalidate(start, length))
        world_announce_dead_code();
    world_unlock(NULL);
}

void runtime_note_code_file(uint64_t start, uint64_t length, int fd)
{
    world_lock(NULL);
    if (kept_open(start, length, fd))
        world_announce_dead_code();
    world_unlock(NULL);
}

void runtime_note_writable_code(uint64_t start, uint64_t length)
{
    world_lock(NULL);
    if (kept_invalidate(start, length))
        world_announce_dead_code();
    world_unlock(NULL);
}

void runtime_keep_translations(const KeptOptions *options)
{
    world_lock(NULL);
    kept_configure(&runtime.cache, options);
    world_unlock(NULL);
}

void runtime_save_translations(void)
{
    world_lock(NULL);
    kept_save();
    world_unlock(NULL);
}

void runtime_share_translations(void)
{
    world_lock(NULL);
    kept_share();
    world_unlock(NULL);
}

void runtime_set_executable(uint64_t start, uint64_t length, bool executable)
{
    world_lock(NULL);
    bool had_kept_code = kept_invalidate(start, length);
    if ((executable ? code_cache_resume : code_cache_suspend)(&runtime.cache, start, length) || had_kept_code)
        world_announce_dead_code();
    world_unlock(NULL);
}

void runtime_invalidate_line(Vcpu *vcpu, uint64_t address)
{
    world_lock(vcpu);
    bool killed = invalidate(address, 1);
    uint64_t place = guest_memory_shared_place(address);
    if (place)
        killed |= code_cache_invalidate_aliases(&runtime.cache, place);
    if (killed)
        world_announce_dead_code();
    world_unlock(vcpu);
}

static void set_note(Vcpu *vcpu, uint64_t address, unsigned note, bool has_it)
{
    world_lock(vcpu);
    /* Kept code knows of no note, not even of one that an earlier mapping has left here. */
    if (translate_set_note(address, note, has_it) ? invalidate(address, 1) : kept_invalidate(address, 1))
        world_announce_dead_code();
    world_unlock(vcpu);
}

void runtime_add_note(Vcpu *vcpu, uint64_t address, unsigned note)
{
    set_note(vcpu, address, note, true);
}

void runtime_add_page_notes(Vcpu *vcpu, uint64_t address, unsigned notes)
{
    world_lock(vcpu);
    if (translate_set_note(page_note_address(address), notes, true) &&
        invalidate(address & -(uint64_t)NOTE_PAGE_SIZE, NOTE_PAGE_SIZE))
        world_announce_dead_code();
    world_unlock(vcpu);
}

void runtime_set_breakpoint(uint64_t address, bool is_set)
{
    set_note(NULL, address, NOTE_BREAKPOINT, is_set);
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
    htm_pause();
    world_before_fork();
}

void runtime_after_fork_in_parent(void)
{
    world_after_fork(NULL);
    htm_resume();
    world_unlock(NULL);
}

void runtime_after_fork_in_child(Vcpu *survivor)
{
    Vcpu *lost = world_after_fork(survivor);

    htm_resume();
    translate_after_fork_in_child();
    kept_after_fork_in_child();
    sharing_after_fork_in_child(survivor);
    vcpu_attach(survivor);
    for (Vcpu *next; lost; lost = next) {
        next = lost->next;
        vcpu_free(lost);
    }
    world_unlock(NULL);
}
