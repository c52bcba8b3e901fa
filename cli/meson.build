cli = declare_dependency(
  link_with: static_library('cli', files('explore.c', 'explore_input.c', 'launch.c', 'main.c', 'options.c', 'output.c', 'report_output.c'),
    c_args: '-DTMEMU_VERSION="@0@"'.format(meson.project_version()),
    dependencies: debug),
  dependencies: debug)
