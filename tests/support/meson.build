unit_sources = files(
  'test_free_list.c',
  'test_stand_in.c',
)

unit_needs = [support, threads]
