unit_sources = files(
  'test_decode.c',
  'test_features.c',
  'test_float_lanes.c',
  'test_relocation.c',
  'test_soft_float.c',
  'test_traits.c',
  'test_translate.c',
)

unit_needs = [frontend]
