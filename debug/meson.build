debug_sources = files(
  'disassemble.c',
  'log.c',
)

debug_needs = [syscalls, capstone]
debug = declare_dependency(
  link_with: static_library('debug', debug_sources, include_directories: root, dependencies: debug_needs),
  include_directories: root,
  dependencies: debug_needs)
