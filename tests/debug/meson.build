unit_sources = files(
  'test_disassemble.c',
)

unit_needs = [debug]
