test_programs += custom_target('load',
  input: 'load.c',
  output: 'load',
  depfile: 'load.d',
  command: [guest_cc, guest_options, '-MD', '-MF', '@DEPFILE@', '-static', '@INPUT@', '-o', '@OUTPUT@'])
