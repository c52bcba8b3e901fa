unit_sources = files(
  'test_decode.c',
  'test_features.c',
  'test_translate.c',
)

unit_needs = [frontend]
