# Each program is built for both architectures, dynamically linked, as NAME.arm64 and NAME.amd64.
if not guest_cc.found()
  subdir_done()
endif

bench_compilers = {
  'arm64': [guest_cc, '-march=armv8.2-a+tme'],
  'amd64': [meson.get_compiler('c').cmd_array(), '-march=x86-64-v2'],
}

armv9_options = ['-march=armv9-a+tme', '-mbranch-protection=standard']

bench_programs = []
foreach name : ['bytecode', 'cliffs', 'compress', 'defects', 'elision', 'growth', 'image', 'index', 'loops', 'orbits', 'start']
  foreach architecture : name in ['cliffs', 'defects', 'growth'] ? ['arm64'] : ['arm64', 'amd64']
    bench_programs += custom_target(name + '.' + architecture,
      input: name + '.c',
      output: name + '.' + architecture,
      depend_files: 'bench.h',
      command: [bench_compilers[architecture], guest_options, name in ['cliffs', 'image', 'loops'] ? '-O3' : [],
                name == 'loops' and architecture == 'arm64' ? armv9_options : [],
                '@INPUT@', '-o', '@OUTPUT@', '-lm'])
  endforeach
endforeach

alias_target('bench-programs', bench_programs)
