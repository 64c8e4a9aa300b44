"""What was done to a picture, as its entry in the report."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict

import numpy as np

from dtvcli.core.results import Solver
from dtvcli.files.picture import Layout
from dtvcli.run import report, rounding
from dtvcli.run.budget import Cut
from dtvcli.run.planes import Tally
from dtvcli.run.report import Entry

TILED = "each tile was solved alone, with its halo: these are the worst tile's figures, and there is no one objective"


def recorded(layout: Layout, tallies: Sequence[Tally], cut: Cut, sources: Mapping[str, str]) -> Entry:
    """For the whole picture, and for each plane of a stack. `sources` are the options that named files."""
    tiled = len(cut.tiles) > 1

    def figures(chosen: Sequence[Tally]) -> Entry:
        typical = chosen[len(chosen) // 2].ordered[0]
        found: Entry = {"parameters": {**typical.parameters, **sources}}
        if typical.noise and (len(chosen) == len(tallies) or "C" in layout.axes):  # planes share it, channels do not
            found["noise"] = typical.noise
        if "weight" in typical.parameters:  # else nothing was solved
            solver = asdict(Solver.summary(result.solver for tally in chosen for result in tally.ordered))
            found["solver"] = {key: value for key, value in solver.items() if value is not None}
            found["solver"] |= {"objective": None} if tiled and "objective" in found["solver"] else {}
        squares, count = np.sum([tally.removed[at] for tally in chosen for at in sorted(tally.removed)], axis=0)
        return found | {"metrics": {"residual_rms": float(np.sqrt(squares / count))} if count else {}}

    entry = {"image": report.described(layout), **figures(tallies), "tiled": tiled}
    if tiled:
        tall, wide = (span.stop for span in cut.tiles[0].core)
        entry["tiles"] = {"count": len(cut.tiles), "height": tall, "width": wide, "halo": cut.halo}
        entry["notes"] = {"solver": TILED}
    if len(tallies) > 1:
        entry["planes"] = [{"plane": index, **figures([tally])} for index, tally in enumerate(tallies)]
    return entry | {
        "warnings": _distinct(text for tally in tallies for result in tally.ordered for text in result.warnings)
    }


def lost_in_rounding(groups: Iterable[Sequence[int]], tallies: Mapping[int, Tally], target: Layout) -> list[str]:
    """A warning for the first group of planes that the `target`'s type does not do justice to."""
    totals = (np.sum([sums for plane in group for sums in tallies[plane].rounded.values()], axis=0) for group in groups)
    return [text for total in totals for text in rounding.warnings(total, target)][:1]


def _distinct(warnings: Iterable[str]) -> list[str]:
    """Each once, however the figures in its brackets differ from tile to tile."""
    return list({text.partition(" (")[0]: text for text in warnings}.values())
