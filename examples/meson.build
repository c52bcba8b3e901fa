example_options = ['-O2', '-g', '-Wall', '-Wextra', '-march=armv8-a+tme', '-pthread']
foreach name : ['lock_elision', 'page_hits']
  set_variable(name, custom_target(name,
    input: name + '.c',
    output: name,
    depend_files: 'elided_lock.h',
    command: [guest_cc, example_options, '@INPUT@', '-o', '@OUTPUT@'],
    build_by_default: true))
endforeach
