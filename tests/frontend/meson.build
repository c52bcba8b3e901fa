unit_sources = files(
  'test_decode.c',
  'test_features.c',
)

unit_needs = [frontend]
