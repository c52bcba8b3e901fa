runtime_sources = files(
  'code_cache.c',
  'dispatch.c',
  'guest_access.c',
  'guest_memory.c',
  'guest_record.c',
  'history.c',
  'injection.c',
  'runtime.c',
  'scheduler.c',
  'solo.c',
  'strategy.c',
  'transaction.c',
  'translate.c',
  'vcpu.c',
  'weak_memory.c',
  'world.c',
)

runtime_needs = [frontend]
runtime = declare_dependency(
  link_with: static_library('runtime', runtime_sources, include_directories: root, dependencies: runtime_needs),
  include_directories: root,
  dependencies: runtime_needs)
