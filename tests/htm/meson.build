unit_sources = files(
  'machine.c',
  'test_isolation.c',
  'test_marks.c',
  'test_monitor.c',
  'test_settings.c',
  'test_transaction.c',
)

unit_needs = [htm]
