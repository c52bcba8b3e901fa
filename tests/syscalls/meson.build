unit_sources = files(
  'test_cpu_info.c',
  'test_elf_file.c',
)

unit_needs = [syscalls]
