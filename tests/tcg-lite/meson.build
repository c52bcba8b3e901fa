unit_sources = files(
  'harness.c',
  'test_back_end.c',
  'test_float.c',
  'test_vector.c',
)

unit_needs = [tcg_lite]
