syscalls_sources = files(
  'clone.c',
  'dispatch.c',
  'elf_file.c',
  'exec.c',
  'executable.c',
  'file_calls.c',
  'host_call.c',
  'host_maps.c',
  'initial_stack.c',
  'kernel_writes.c',
  'machine_calls.c',
  'memory_calls.c',
  'memory_limits.c',
  'own_descriptors.c',
  'paths.c',
  'proc.c',
  'process.c',
  'signal_calls.c',
  'signal_delivery.c',
  'signal_frame.c',
  'signal_host.c',
  'start.c',
  'table.c',
  'tagged_pointers.c',
  'thread.c',
  'trace.c',
)

syscalls_needs = [runtime]
syscalls = declare_dependency(
  link_with: static_library('syscalls', syscalls_sources, include_directories: root, dependencies: syscalls_needs),
  include_directories: root,
  dependencies: syscalls_needs)
