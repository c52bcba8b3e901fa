unit_sources = files(
  'test_disassemble.c',
  'test_gdb_packet.c',
  'test_writes.c',
)

unit_needs = [debug]
