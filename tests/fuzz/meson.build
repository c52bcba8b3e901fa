# scripts/fuzz instruments its build for libFuzzer. In any other, a target only replays the files that it is given.
has_fuzzer = '-fsanitize=fuzzer-no-link' in get_option('c_args')

# Translations are kept only by a program with a fixed address and a build id.
link_as_tmemu = declare_dependency(link_args: ['-no-pie', '-Wl,--build-id'])
targets = {'elf': syscalls, 'gdb': debug, 'kept': [runtime, link_as_tmemu], 'options': cli, 'translator': frontend}

foreach target, target_needs : targets
  test_programs += executable(target, target + '.c', has_fuzzer ? [] : 'replay.c',
    dependencies: target_needs,
    implicit_include_directories: false,
    link_args: has_fuzzer ? '-fsanitize=fuzzer' : [],
    build_by_default: false)
endforeach
