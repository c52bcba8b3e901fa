support = declare_dependency(
  link_with: static_library('support', 'host_state.c', 'lock.c', 'stand_in.c', 'tree.c', include_directories: root),
  include_directories: root)
