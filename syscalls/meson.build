syscalls_sources = files(
)

syscalls_needs = [runtime]
syscalls = declare_dependency(
  link_with: static_library('syscalls', syscalls_sources, include_directories: root, dependencies: syscalls_needs),
  include_directories: root,
  dependencies: syscalls_needs)
