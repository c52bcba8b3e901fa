unit_sources = files(
  'test_guest_memory.c',
)

unit_needs = [runtime]
