tcg_lite_sources = files(
  'build.c',
  'flags.c',
  'fold.c',
  'ops.c',
  'optimise.c',
  'print.c',
  'vector.c',
  'vector_crypto.c',
  'vector_eval.c',
  'vector_expand.c',
  'vector_move.c',
  'verify.c',
  'x86/emit.c',
  'x86/features.c',
  'x86/lower_vector.c',
)

tcg_lite_needs = [glib, libffi]
tcg_lite = declare_dependency(
  link_with: static_library('tcg-lite', tcg_lite_sources, include_directories: root, dependencies: tcg_lite_needs),
  include_directories: root,
  dependencies: tcg_lite_needs)
