htm_sources = files(
  'access.c',
  'brief.c',
  'commit.c',
  'events.c',
  'locks.c',
  'mappings.c',
  'marks.c',
  'monitor.c',
  'process.c',
  'settings.c',
  'timeline.c',
  'transaction.c',
  'weak.c',
)

htm_needs = [glib, threads]
htm_lean = static_library('htm-lean', 'brief_commit.c', 'lines.c',
  include_directories: root, dependencies: glib, c_args: ['-mgeneral-regs-only', '-mprfchw'])
htm = declare_dependency(
  link_with: static_library('htm', htm_sources,
    objects: htm_lean.extract_all_objects(recursive: false), include_directories: root, dependencies: htm_needs),
  include_directories: root,
  dependencies: htm_needs)
