unit_sources = files(
  'machine.c',
  'test_isolation.c',
  'test_marks.c',
  'test_monitor.c',
  'test_settings.c',
  'test_transaction.c',
  'test_weak.c',
  'test_weak_axioms.c',
  'test_word_log.c',
)

unit_needs = [htm]
