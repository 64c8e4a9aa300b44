/* Everything that is built once per instruction set. The including file defines LANES and KERNELS. */
#include "simd.h"

#include "filters.h"
#include "blocks.h"
#include "patches.h"
#include "priors.h"
#include "transforms.h"
#include "volume_priors.h"
#include "cubes.h"
#include "volume_patches.h"

const Kernels KERNELS = {sweep, separable, shrink, pool, transform, half_step, shrink_cubes, pool_volume};
