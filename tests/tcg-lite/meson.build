unit_sources = files(
  'harness.c',
  'test_back_end.c',
  'test_vector.c',
  'test_float.c',
)

unit_needs = [tcg_lite]
