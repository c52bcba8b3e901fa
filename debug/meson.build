debug_sources = files(
  'core_file.c',
  'disassemble.c',
  'fatal_signal.c',
  'log.c',
  'symbols.c',
)

debug_needs = [syscalls, capstone, libelf]
debug = declare_dependency(
  link_with: static_library('debug', debug_sources, include_directories: root, dependencies: debug_needs),
  include_directories: root,
  dependencies: debug_needs)
