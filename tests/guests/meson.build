# 'NAME': [WORD...] builds NAME.c. A word is a variant below, or an option for the compiler.
guest_suites = {
  'changing_code': ['static'],
  'faults': ['static'],
  'files': ['static', 'native'],
  'io_uring': ['static', 'native'],
  'layouts': ['dynamic', 'native'],
  'mappings': ['static', 'static-pie', 'native'],
  'proc_files': ['static', 'dynamic', 'native'],
  'proc_guests': ['static', 'native'],
  'processes': ['static', 'native'],
  'ptrace': ['static', 'native'],
  'recent_calls': ['static', 'native'],
  'rseq': ['static'],
  'scheduled': ['static', 'native'],
  'scheduled_processes': ['static', 'native'],
  'seccomp': ['static', 'native'],
  'signals': ['dynamic', 'native'],
  'translation': ['static'],
  'vdso': ['static', 'dynamic'],
  'htm/short': ['static'],
  'htm/exclusives': ['static'],
  'htm/isolation': ['static'],
  'htm/litmus': ['static', '-march=armv9-a+tme'],
  'htm/one_thread': ['static'],
  'htm/settings': ['static'],
  'htm/shared': ['static'],
  'htm/solo': ['static'],
  'cpu_models': ['static'],
  'harness': ['static', 'static-pie', 'dynamic', 'native', 'qemu'],
  'system_instructions': ['static', 'qemu'],
  'crypto': ['static', 'qemu'],
  'wide_crypto': ['static', 'qemu', '-march=armv8.2-a+sha3+sm4'],
  'branch_protection': ['static', 'dynamic', 'qemu', '-march=armv8.5-a', '-mbranch-protection=standard', '-fexceptions'],
  'armv9': ['static', '-march=armv8.5-a+tme+rng'],
  'simd': ['static'],
  'sve': ['static', '-march=armv9-a+tme'],
  'sve_lengths': ['static', '-march=armv9-a+tme'],
  'float': ['static', 'qemu'],
}

guest_compiler = [guest_cc, '-march=armv8.2-a+crypto+fp16+dotprod+rcpc+tme']
guest_variants = {
  'static': [guest_compiler, '-static'],
  'static-pie': [guest_compiler, '-static-pie'],
  'dynamic': guest_compiler,
  # The oracles: these run without tmemu, and show that what the suite expects is true.
  'native': meson.get_compiler('c').cmd_array(),
  'qemu': [guest_compiler, '-static'],
}

guest_program_names = []
foreach suite, words : guest_suites
  suite_options = []
  foreach word : words
    if word.startswith('-')
      suite_options += word
    endif
  endforeach
  foreach variant : words
    if not variant.startswith('-')
      name = suite.underscorify() + '.' + variant
      guest_program_names += name
      test_programs += custom_target(name,
        input: suite + '.c',
        output: name,
        depfile: name + '.d',
        command: [guest_variants[variant], guest_options, '-MD', '-MF', '@DEPFILE@', '@INPUT@', '-o', '@OUTPUT@',
                  suite_options, '-lm'])
    endif
  endforeach
endforeach

configure_file(output: 'programs.txt', command: ['printf', '%s\\n', guest_program_names], capture: true)
