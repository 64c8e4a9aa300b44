"""GDAL's tags: the value that is missing, and each band's scale and offset."""

from math import isnan
from xml.etree import ElementTree

import numpy as np

from dtvcli.files.picture import Layout, Linear

METADATA, NODATA = 42112, 42113


def nodata(text: object) -> float | None:
    """The number in the tag."""
    try:
        return float(str(text).strip("\0 ").replace(",", "."))
    except ValueError:
        return None


def is_stale(text: bytes, layout: Layout) -> bool:
    """Whether the tag's bytes name another missing value than the layout's. NaN is always missing."""
    old = nodata(text.decode("latin-1"))
    if old is None or isnan(old):
        return layout.nodata is not None
    with np.errstate(over="ignore"):
        return float(layout.dtype.type(old) if layout.dtype.kind == "f" else old) != layout.nodata


def following(xml: bytes, rescaled: Linear) -> tuple[bytes | None, list[str]]:
    """The metadata for new, perhaps rescaled values, and the names of what was left out."""
    try:
        root = ElementTree.fromstring(xml.rstrip(b"\0"))
        stale = [item for item in root if item.get("name", "").startswith("STATISTICS_")]
        lines: dict[str, dict[str, ElementTree.Element]] = {}
        for item in root:
            if item.get("role") in ("scale", "offset") and rescaled != Linear():
                lines.setdefault(item.get("sample", "0"), {})[item.attrib["role"]] = item
        for sample, items in lines.items():
            for role, default in zip(("scale", "offset"), Linear(), strict=True):
                if role not in items:
                    items[role] = ElementTree.SubElement(root, "Item", name=role.upper(), sample=sample, role=role)
                    items[role].text = str(default)
            scale, offset = items["scale"], items["offset"]
            new = rescaled.inverse.then(Linear(float(scale.text or 1), float(offset.text or 0)))
            scale.text, offset.text = repr(new.gain), repr(new.offset)
    except (ElementTree.ParseError, ValueError, LookupError):
        return (xml, []) if rescaled == Linear() else (None, ["GDAL's damaged metadata"])
    for item in stale:
        root.remove(item)
    changed = ElementTree.tostring(root, "unicode").encode() + b"\0" if stale or lines else xml
    return changed, ["GDAL's statistics of the old values"] * bool(stale)
