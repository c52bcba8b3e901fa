htm_sources = files(
  'exclusives/events.c',
  'exclusives/monitor.c',
  'locks.c',
  'pages/access.c',
  'pages/mappings.c',
  'pages/marks.c',
  'process.c',
  'settings.c',
  'shared/lines.c',
  'shared/table.c',
  'transaction/buffered.c',
  'transaction/buffered_commit.c',
  'transaction/cache.c',
  'transaction/short.c',
  'transaction/transaction.c',
  'weak/choices.c',
  'weak/open_loads.c',
  'weak/timeline.c',
  'weak/weak.c',
)

htm_needs = [glib, threads, support]
htm_lean = static_library('htm-lean', 'exclusives/quick.c', 'transaction/word_log.c', 'transaction/lines.c',
  include_directories: root, dependencies: glib, c_args: ['-mgeneral-regs-only', '-mprfchw'])
htm = declare_dependency(
  link_with: static_library('htm', htm_sources,
    objects: htm_lean.extract_all_objects(recursive: false), include_directories: root, dependencies: htm_needs),
  include_directories: root,
  dependencies: htm_needs)
