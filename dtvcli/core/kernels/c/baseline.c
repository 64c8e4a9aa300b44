/* The vectorised kernels for any processor: SSE2 on x86-64, NEON on Arm. */
#include "kernels.h"

#define LANES 4
#define KERNELS baseline_kernels
#include "vectorised.h"
