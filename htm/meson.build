htm_sources = files(
)

htm_needs = [glib, threads]
htm = declare_dependency(
  link_with: static_library('htm', htm_sources, include_directories: root, dependencies: htm_needs),
  include_directories: root,
  dependencies: htm_needs)
