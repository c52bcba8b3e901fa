runtime_sources = files(
  'code/code_cache.c',
  'code/translate.c',
  'cpu/adapt.c',
  'cpu/devices.c',
  'cpu/dispatch.c',
  'cpu/sharing.c',
  'cpu/solo.c',
  'cpu/transaction.c',
  'cpu/vcpu.c',
  'cpu/world.c',
  'kept/archive.c',
  'kept/folder_store.c',
  'kept/image.c',
  'kept/kept.c',
  'kept/key.c',
  'kept/memory_store.c',
  'kept/source.c',
  'kept/store.c',
  'memory/guest_access.c',
  'memory/guest_memory.c',
  'memory/guest_record.c',
  'runtime.c',
  'schedule/cores.c',
  'schedule/history.c',
  'schedule/injection.c',
  'schedule/scheduler.c',
  'schedule/strategy.c',
  'schedule/weak_memory.c',
)

runtime_needs = [frontend, xxhash]
runtime_avx2 = static_library('runtime-avx2', 'kept/hash_avx2.c',
  c_args: '-mavx2', include_directories: root, dependencies: xxhash)
runtime = declare_dependency(
  link_with: static_library('runtime', runtime_sources,
    link_with: runtime_avx2, include_directories: root, dependencies: runtime_needs),
  include_directories: root,
  dependencies: runtime_needs)
