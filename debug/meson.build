debug_sources = files(
  'call_stack.c',
  'core_file.c',
  'disassemble.c',
  'fatal_signal.c',
  'log.c',
  'module.c',
  'symbols.c',
)

debug_needs = [syscalls, capstone, libdw, libelf]
debug = declare_dependency(
  link_with: static_library('debug', debug_sources, include_directories: root, dependencies: debug_needs),
  include_directories: root,
  dependencies: debug_needs)
