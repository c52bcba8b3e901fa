runtime_sources = files(
  'code/code_cache.c',
  'code/translate.c',
  'cpu/devices.c',
  'cpu/dispatch.c',
  'cpu/solo.c',
  'cpu/transaction.c',
  'cpu/vcpu.c',
  'cpu/world.c',
  'memory/guest_access.c',
  'memory/guest_memory.c',
  'memory/guest_record.c',
  'runtime.c',
  'schedule/history.c',
  'schedule/injection.c',
  'schedule/scheduler.c',
  'schedule/strategy.c',
  'schedule/weak_memory.c',
)

runtime_needs = [frontend]
runtime = declare_dependency(
  link_with: static_library('runtime', runtime_sources, include_directories: root, dependencies: runtime_needs),
  include_directories: root,
  dependencies: runtime_needs)
