/* The vectorised kernels again, for x86-64 processors with AVX-512. module.c chooses at run time. */
#include "kernels.h"

#ifdef HAVE_X86_BUILDS
#include <immintrin.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx512f"))), apply_to = function)
#else
#pragma GCC target("avx512f")
#endif

#define LANES 16
#define KERNELS avx512_kernels
#include "vectorised.h"

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
