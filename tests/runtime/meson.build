unit_sources = files(
  'test_guest_memory.c',
  'test_kept_places.c',
  'test_observer.c',
)

unit_needs = [runtime]
