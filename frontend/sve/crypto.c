/* The cryptographic instructions that differ from those of Advanced SIMD in more than their encoding. */
#include "frontend/decode_fields.h"

Flow translate_sve_aes_mix(Translator *t, const SveAesMixFields *f)
{
    if (f->inverse)
        return translate_aesimc(t, &(AesimcFields){ .rn = f->rd, .rd = f->rd });
    return translate_aesmc(t, &(AesmcFields){ .rn = f->rd, .rd = f->rd });
}
