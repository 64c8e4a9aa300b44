"""``--weight best``."""

from collections.abc import Sequence

import numpy as np

from dtvcli.core.method import Method, Plan, Progress
from dtvcli.core.noise import Noise
from dtvcli.core.sampling import windows
from dtvcli.core.search import minimise
from dtvcli.files.picture import Picture


def best_weight(
    plan: Plan, method: Method, picture: Picture, reference: Picture, planes: Sequence[int], progress: Progress
) -> Plan:
    """`plan` with the tried weight of least squared error: on the whole of a small picture, else on samples."""
    layout = picture.layout
    places = (windows if plan.halo else method.windows)(len(planes), layout.height, layout.width)
    pairs = [[side.read(planes[index], *at) for side in (picture, reference)] for index, *at in places]
    trial = plan if pairs[0][0].shape[:2] == (layout.height, layout.width) else plan.for_tiles()

    tried: dict[float, float] = {}

    def error(weight: float) -> float:
        total = 0.0
        for seen, clean in pairs:
            found = trial.with_weight(weight).apply(seen, progress).image
            if np.iscomplexobj(found) != np.iscomplexobj(clean):
                found, clean = (np.abs(side) if np.iscomplexobj(side) else side for side in (found, clean))
            with np.errstate(invalid="ignore"):
                total += float(np.sum(np.abs(found - clean) ** 2, where=np.isfinite(found - clean), dtype=float))
        return tried.setdefault(weight, total)

    error(minimise(error, plan.weight or 1e-3 * Noise.plain([pairs[0][0]]).unit))
    return plan.with_weight(min(tried, key=tried.__getitem__))


def squared_error(reference: Picture, result: Picture, memory: float, progress: Progress) -> float:
    """The mean, of a whole result, as the report gives it."""
    from dtvcli.run import scoring  # which a run without a reference need not wait for

    return scoring.compare(reference, result, ["mse"], None, memory, progress).metrics["mse"]
