project('tmemu', 'c',
  version: '0.1.0',
  meson_version: '>=1.0',
  default_options: ['c_std=c11', 'buildtype=debugoptimized', 'warning_level=2', 'b_staticpic=false'])

add_project_arguments('-D_GNU_SOURCE', '-Wshadow', '-Wstrict-prototypes', '-Wmissing-prototypes', language: 'c')
# Generated code switches stacks and drops predicted returns, so tmemu must not be marked as fit for shadow stacks.
add_project_arguments('-fcf-protection=none', language: 'c')
# The link below needs this.
add_project_arguments('-fPIE', language: 'c')

python = find_program('python3')
glib = dependency('glib-2.0', static: true, include_type: 'system')
capstone = dependency('capstone', static: true, include_type: 'system')
jansson = dependency('jansson', static: true, include_type: 'system')
libdw = dependency('libdw', static: true, include_type: 'system')
libelf = dependency('libelf', static: true, include_type: 'system')
libffi = dependency('libffi', static: true, include_type: 'system')
xxhash = dependency('libxxhash', static: true, include_type: 'system')
zlib = dependency('zlib', static: true, include_type: 'system')
libiberty = meson.get_compiler('c').find_library('iberty', static: true, has_headers: 'libiberty/demangle.h')
threads = dependency('threads')
root = include_directories('.')

# Only the example, the tests and the benchmarks need this; without it, their targets are left out.
guest_cc = find_program('aarch64-linux-gnu-gcc', required: false, disabler: true)
guest_options = ['-O2', '-g', '-D_GNU_SOURCE', '-Wall', '-Wextra', '-pthread', '-I' + meson.project_source_root()]
if get_option('werror')
  guest_options += '-Werror'
endif

# Each folder uses only those before it.
subdir('support')
subdir('tcg-lite')
subdir('htm')
subdir('frontend')
subdir('runtime')
subdir('syscalls')
subdir('debug')
subdir('cli')

# Static and at a fixed address, so that a start relocates nothing. Kept translations need both that and the build id.
# docs/memory-layouts.md explains the address. Only position-independent code can lie so high, so the link takes such
# start files, and must not turn loads of addresses into 32-bit constants.
link_args = ['-static', '-no-pie', '-nostartfiles', '-Wl,--build-id,--eh-frame-hdr,--no-relax']
link_args += '-Wl,-Ttext-segment=0x6e0000000000'
foreach name : ['crt1', 'crti', 'crtbeginS', 'crtendS', 'crtn']
  link_args += '-l:@0@.o'.format(name)
endforeach
absent_calls = configure_file(output: 'absent_calls.ld', capture: true,
  command: [python, files('cli/absent_calls.py'), meson.get_compiler('c').cmd_array()])
link_args += '-Wl,' + meson.current_build_dir() / 'absent_calls.ld'
# GLib refers to these, which would bring in glibc's shared libraries. Nothing in tmemu reaches them.
foreach name : ['getpwuid', 'getpwuid_r', 'getpwnam_r']
  link_args += '-Wl,--defsym=@0@=abort'.format(name)
endforeach
link_args += '-Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=free'
tmemu = executable('tmemu', 'cli/absent_calls.c', 'cli/heap.c',
  dependencies: cli,
  link_args: link_args,
  install: true)

subdir('examples')
subdir('packaging')
subdir('bench')
subdir('tests')
