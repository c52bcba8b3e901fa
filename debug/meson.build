debug_sources = files(
  'call_stack.c',
  'core_file.c',
  'disassemble.c',
  'fatal_signal.c',
  'log.c',
  'module.c',
  'report/explain.c',
  'report/failure.c',
  'report/findings.c',
  'report/json.c',
  'report/recorder.c',
  'report/report.c',
  'report/retry.c',
  'report/stacks.c',
  'report/tally.c',
  'report/text.c',
  'report/timeline.c',
  'report/touches.c',
  'report/writes.c',
  'schedule_report.c',
  'symbols.c',
)
debug_sources += custom_target('report_page',
  input: ['report/embed.py', 'report/page.html'],
  output: 'report_page.c',
  command: [python, '@INPUT0@', 'report_page', '@INPUT1@', '@OUTPUT@'])

debug_needs = [syscalls, capstone, jansson, libdw, libelf]
debug = declare_dependency(
  link_with: static_library('debug', debug_sources, include_directories: root, dependencies: debug_needs),
  include_directories: root,
  dependencies: debug_needs)
