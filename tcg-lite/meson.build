tcg_lite_sources = files(
)

tcg_lite_needs = [glib, libffi]
tcg_lite = declare_dependency(
  link_with: static_library('tcg-lite', tcg_lite_sources, include_directories: root, dependencies: tcg_lite_needs),
  include_directories: root,
  dependencies: tcg_lite_needs)
