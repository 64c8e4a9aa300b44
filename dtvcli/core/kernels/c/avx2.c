/* The vectorised kernels again, for x86-64 processors with AVX2 and FMA. module.c chooses at run time. */
#include "kernels.h"

#ifdef HAVE_X86_BUILDS
#include <immintrin.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC target("avx2,fma")
#endif

#define LANES 8
#define KERNELS avx2_kernels
#include "vectorised.h"

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
