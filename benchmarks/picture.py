"""Makes the README's before-and-after picture."""

import imageio.v3 as iio
import numpy as np
from common import ROOT

import dtvcli

panels = []
for name, axis in (("brick", None), ("chelsea", -1)):
    noisy = iio.imread(ROOT / f"sample_images/{name}_noisy.png")
    clean = (255 * dtvcli.denoise(noisy, channel_axis=axis).image.clip(0, 1)).round().astype(np.uint8)
    for image in (noisy, clean):
        crop = np.broadcast_to(np.atleast_3d(image)[:256, :216], (256, 216, 3))
        panels.append(np.pad(crop, [(0, 0), (2, 2), (0, 0)], constant_values=255))
iio.imwrite(ROOT / "docs/before_after.png", np.hstack(panels))
