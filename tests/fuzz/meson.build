# scripts/fuzz instruments its build for libFuzzer. In any other, a target only replays the files that it is given.
has_fuzzer = '-fsanitize=fuzzer-no-link' in get_option('c_args')

foreach target, target_needs : {'elf': syscalls, 'gdb': debug, 'options': cli, 'translator': frontend}
  test_programs += executable(target, target + '.c', has_fuzzer ? [] : 'replay.c',
    dependencies: target_needs,
    implicit_include_directories: false,
    link_args: has_fuzzer ? '-fsanitize=fuzzer' : [],
    build_by_default: false)
endforeach
