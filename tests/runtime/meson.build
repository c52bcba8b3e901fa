unit_sources = files(
  'test_guest_memory.c',
  'test_observer.c',
)

unit_needs = [runtime]
