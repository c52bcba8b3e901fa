# `ninja test-programs` builds everything here, and pytest runs it: see docs/testing.md.
criterion = dependency('criterion', required: false, disabler: true, include_type: 'system')
if not criterion.found() or not guest_cc.found()
  subdir_done()
endif

test_programs = bench_programs

plain_runner = static_library('plain-runner', 'plain_runner.c', dependencies: criterion, build_by_default: false)

# Each folder's meson.build sets unit_sources and unit_needs.
foreach folder : ['support', 'tcg-lite', 'htm', 'frontend', 'runtime', 'syscalls', 'debug']
  subdir(folder)
  if unit_sources.length() > 0
    test_programs += executable('test_' + folder, unit_sources,
      dependencies: [criterion, unit_needs],
      link_whole: get_option('b_sanitize') == 'thread' ? plain_runner : [],
      build_by_default: false)
  endif
endforeach

subdir('guests')
subdir('differential')
subdir('fuzz')
subdir('load')

alias_target('test-programs', test_programs)
