unit_sources = files(
  'test_free_list.c',
)

unit_needs = [declare_dependency(include_directories: root), threads]
