example_options = ['-O2', '-g', '-Wall', '-Wextra', '-march=armv8-a+tme', '-pthread']
foreach name : ['lock_elision', 'page_hits', 'votes']
  set_variable(name, custom_target(name,
    input: name + '.c',
    output: name,
    depend_files: 'elided_lock.h',
    command: [guest_cc, example_options, '@INPUT@', '-o', '@OUTPUT@'],
    build_by_default: true))
endforeach

custom_target('elide_pthreads',
  input: 'elide_pthreads.c',
  output: 'elide_pthreads.so',
  command: [guest_cc, example_options, '-shared', '-fPIC', '-Wl,-z,now', '@INPUT@', '-o', '@OUTPUT@'],
  build_by_default: true)
