lock_elision = custom_target('lock_elision',
  input: 'lock_elision.c',
  output: 'lock_elision',
  command: [guest_cc, '-O2', '-g', '-Wall', '-Wextra', '-march=armv8-a+tme', '-pthread', '@INPUT@', '-o', '@OUTPUT@'],
  build_by_default: true)
