"""An image's directions in a few words, for its summary line and its plot."""

from collections.abc import Mapping
from typing import Any

MOST_FAMILIES = 4
"""The report has the rest."""


def headline(figures: Mapping[str, Any]) -> list[str]:
    """Phrases for an entry of `estimate-angle`. Several families stand in for the angle, which may lie between them."""
    peaks, words = figures["peaks"], list[str]()
    if figures.get("direction"):
        words = ["fibres along" if figures["shape"] == "fibre" else "sheets normal to"]
        words[0] += f" azimuth {figures['azimuth']:.1f}, elevation {figures['elevation']:.1f}"
    if len(peaks) > 1:
        named = [f"{peak['angle']:.1f} ({peak['share']:.0%})" for peak in peaks[:MOST_FAMILIES]]
        named += ["others"] * (len(peaks) > MOST_FAMILIES)
        words.append(f"{len(peaks)} families at {', '.join(named[:-1])} and {named[-1]}")
    elif figures["angle"] is None:
        return [figures["reason"]]
    elif not words:
        words = [f"angle {figures['angle']:.4g}", f"confidence {figures['confidence']:.4g}"]
        words += [f"spread {peak['spread']:.1f}" for peak in peaks]
    return words if figures["order"] is None else [*words, f"order {figures['order']:.2f}"]
