unit_sources = files(
  'test_elf_file.c',
)

unit_needs = [syscalls]
