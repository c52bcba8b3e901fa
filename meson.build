project('tmemu', 'c',
  version: '0.1.0',
  meson_version: '>=1.0',
  default_options: ['c_std=c11', 'buildtype=debugoptimized', 'warning_level=2'])

add_project_arguments('-D_GNU_SOURCE', '-Wshadow', '-Wstrict-prototypes', '-Wmissing-prototypes', language: 'c')
# Generated code switches stacks and drops predicted returns, so tmemu must not be marked as fit for shadow stacks.
add_project_arguments('-fcf-protection=none', language: 'c')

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

# Static and not position-independent, so that a start relocates nothing. Its address keeps it clear of the guests'
# usual 0x400000 and leaves room for their heaps. Kept translations need both its fixed address and its build id.
link_args = ['-static', '-no-pie', '-Wl,--build-id', '-Wl,-Ttext-segment=0x78000000']
# GLib refers to these, which would bring in glibc's shared libraries. Nothing in tmemu reaches them.
foreach name : ['getpwuid', 'getpwuid_r', 'getpwnam_r']
  link_args += '-Wl,--defsym=@0@=abort'.format(name)
endforeach
link_args += '-Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=free'
tmemu = executable('tmemu', 'cli/heap.c',
  dependencies: cli,
  link_args: link_args,
  install: true)

subdir('examples')
subdir('packaging')
subdir('bench')
subdir('tests')
