install_headers('../include/tme.h')
documents = get_option('datadir') / 'doc' / 'tmemu'
install_data('../README.md', install_dir: documents)
foreach folder : ['docs', 'examples']
  install_subdir('..' / folder, install_dir: documents, exclude_files: 'meson.build')
endforeach

foreach name, folder : {'tmemu.1': get_option('mandir') / 'man1',
                        'tmemu': get_option('datadir') / 'bash-completion' / 'completions'}
  custom_target('manual-' + name,
    input: ['fill.py', '../cli/options.def', name == 'tmemu' ? 'completion.bash.in' : name + '.in'],
    output: name,
    command: [python, '@INPUT@', meson.project_version(), '@OUTPUT@'],
    install: true,
    install_dir: folder)
endforeach

# Not in a folder that systemd reads: the user opts in with a link.
configure_file(input: 'tmemu.conf.in', output: 'tmemu.conf',
  configuration: {'PROGRAM': get_option('prefix') / get_option('bindir') / 'tmemu'},
  install_dir: get_option('datadir') / 'tmemu' / 'binfmt.d')
