decode_sections = files(
  'decode/atomics.decode',
  'decode/branch.decode',
  'decode/crypto.decode',
  'decode/integer.decode',
  'decode/load_store.decode',
  'decode/simd_arithmetic.decode',
  'decode/simd_move.decode',
  'decode/simd_structure.decode',
  'decode/simd_unary.decode',
  'decode/system.decode',
)

decode_generator = files('decode/generate.py')
decoder = custom_target('decoder',
  input: decode_sections,
  output: ['decode_fields.h', 'decode_table.c', 'decode_dispatch.c'],
  command: [python, '-B', decode_generator, '@OUTDIR@', '@INPUT@'],
  depend_files: 'decode/table.py')

frontend_sources = files(
  'bitfield.c',
  'branch.c',
  'decode.c',
  'features.c',
  'integer.c',
  'load_store.c',
  'simd/arithmetic.c',
  'simd/copy.c',
  'simd/crypto.c',
  'simd/lanes.c',
  'simd/lanes_bits.c',
  'simd/lanes_resize.c',
  'simd/lanes_shift.c',
  'simd/misc.c',
  'simd/permute.c',
  'simd/reduce.c',
  'simd/shift.c',
  'simd/structure.c',
  'system.c',
  'system_registers.c',
  'atomics.c',
  'exclusives.c',
  'memory.c',
  'memory_exclusive.c',
  'memory_guarded.c',
  'memory_transactional.c',
  'tme.c',
)

# This folder stays off the include path, where its features.h would hide the C library's.
frontend_needs = [tcg_lite, htm, glib]
frontend = declare_dependency(
  link_with: static_library('frontend', frontend_sources, decoder,
    include_directories: root, implicit_include_directories: false, dependencies: frontend_needs),
  sources: decoder[0],
  include_directories: root,
  dependencies: frontend_needs)
