test_programs += custom_target('runner',
  input: ['runner.c', 'switch.S'],
  output: 'runner',
  depend_files: 'runner.h',
  command: [guest_cc, guest_options, '-march=armv8-a+tme', '-mgeneral-regs-only', '-ffreestanding', '-nostdlib',
            '-static', '@INPUT@', '-o', '@OUTPUT@'])
