frontend_sources = files(
  'memory.c',
)

frontend_needs = [tcg_lite, htm]
frontend = declare_dependency(
  link_with: static_library('frontend', frontend_sources, include_directories: root, dependencies: frontend_needs),
  include_directories: root,
  dependencies: frontend_needs)
