cli = declare_dependency(
  link_with: static_library('cli', files('explore.c', 'explore_aim.c', 'explore_input.c', 'explore_journal.c',
    'explore_runs.c', 'explore_shrink.c', 'explore_verdict.c',
    'launch.c', 'main.c', 'options.c', 'output.c', 'report_output.c'),
    c_args: '-DTMEMU_VERSION="@0@"'.format(meson.project_version()),
    dependencies: debug),
  dependencies: debug)
