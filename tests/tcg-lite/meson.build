unit_sources = files(
  'harness.c',
  'test_back_end.c',
)

unit_needs = [tcg_lite]
