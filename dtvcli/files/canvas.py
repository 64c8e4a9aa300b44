"""A picture being made: it takes tiles in any order, and is then written whole or not at all."""

from dataclasses import replace
from importlib import import_module
from math import inf
from pathlib import Path
from threading import Lock

import numpy as np

from dtvcli.core.arrays import Array, Plane, intensities
from dtvcli.core.method import Progress, ignore
from dtvcli.errors import DataError, size_text
from dtvcli.files import atomic, cfl
from dtvcli.files.formats import CFL
from dtvcli.files.picture import Layout, Picture
from dtvcli.files.storage import Store


class Canvas:
    """Holds the pixels in memory if they take at most `room` bytes, and else in a nameless file beside the output.

    `source` is the layout that the values come from. Values in their own units that are bound for an integer type are
    held as floats, since only all of them together show whether they need stretching to be seen.
    """

    def __init__(self, path: Path | None, layout: Layout, source: Layout, room: int, keep_counts: bool = False) -> None:
        self.layout, self._path, self._source = layout, path, source
        self._stretches = source.limits is None and layout.limits is not None
        self._held = replace(layout, dtype=np.dtype(np.float32), white=None) if self._stretches else layout
        self._counts = source.limits if keep_counts else None
        self._lock, self._clipped, self._low, self._high, self._outside = Lock(), 0, inf, -inf, 0
        folder = atomic.prepare(path)
        with atomic.naming(path):
            shape, dtype = self._held.shape, self._held.dtype
            self._store = (
                Store(np.empty(shape, dtype)) if self._held.nbytes <= room else Store.spooled(shape, dtype, folder)
            )

    @staticmethod
    def memory(layout: Layout, room: int) -> int:
        """The bytes that a canvas keeps in memory."""
        return layout.nbytes * (layout.nbytes <= room)

    @staticmethod
    def check(layout: Layout, limit: int) -> None:
        """Refuse a format that cannot be encoded within `limit` bytes."""
        if layout.format.module == "pillow" and (need := 2 * layout.nbytes) > limit:
            raise DataError(
                f"{layout.format.name} must be encoded whole, which takes {size_text(need)}; "
                "raise --max-memory, or write TIFF or PNG"
            )

    def put(self, plane: int, rows: slice, columns: slice, values: Plane, extras: Array | None = None) -> None:
        """Take some intensities, and the source's stored samples that follow its colour."""
        step = max(1, (1 << 18) // values[0].size)
        target = self._store.array[plane, rows, columns]
        for top in range(0, len(values), step):
            band = values[top : top + step]
            band = np.abs(band) if np.iscomplexobj(band) and self._held.dtype.kind != "c" else band
            if self._stretches:
                self._note_range(band)
            elif self._counts:
                band = _as_counts(band, *self._counts)
            self._store.copy(self._stored(band, self._held), target[top : top + step, :, : self.layout.channels])
        if extras is not None and self.layout.extras:
            extras = extras[..., : self.layout.extras]
            if (self._source.dtype, self._source.white) != (self._held.dtype, self._held.white):
                extras = self._stored(intensities(extras, self._source.white), self._held)
            self._store.copy(extras, target[..., self.layout.channels :])

    @property
    def clipped_fraction(self) -> float:
        """The share of the colour samples that the file's type could not hold. Complete once it is saved."""
        return self._clipped / self._colour_samples

    @property
    def picture(self) -> Picture:
        """What has been put, on the source's intensity scale."""
        picture = self._store.picture(self._held, self._store.array)
        if not (counts := self._counts):
            return picture
        return replace(picture, samples=lambda *at: (picture.samples(*at) - counts[0]) / float(counts[1] - counts[0]))

    def save(self, progress: Progress = ignore) -> tuple[str, ...]:
        """Write the file, and return the warnings."""
        held, layout = self._store.picture(self._held, self._store.array), self.layout
        black, white = self._display_range() if self._stretches else (0, 1)

        def samples(plane: int, rows: slice, columns: slice) -> Array:
            progress(1)
            values = held.samples(plane, rows, columns)
            if not self._stretches:
                return values
            colour, extras = np.split(values, [layout.channels], axis=2)
            return self._stored(np.dstack([(colour - black) / (white - black), extras]), layout, counted=False)

        if self._stretches and (black, white) == (0, 1):
            self._clipped = self._outside
        with atomic.replacing(self._path) as handle:
            import_module(f"{__package__}.{layout.format.module}").write(Picture(layout, samples), handle)
            if layout.format == CFL and self._path:
                handle.flush()
                with atomic.replacing(self._path.with_suffix(".hdr")) as header:
                    header.write(cfl.header(layout))
        if (black, white) == (0, 1):
            return layout.warnings
        return (*layout.warnings, f"values from {black:.6g} to {white:.6g} were stretched from black to white")

    @property
    def _colour_samples(self) -> int:
        return self.layout.frames * self.layout.height * self.layout.width * self.layout.channels

    def _stored(self, values: Array, layout: Layout, counted: bool = True) -> Array:
        if layout.dtype.kind not in "iu":
            with np.errstate(over="ignore"):
                return values.astype(layout.dtype, copy=False)
        low, high = layout.limits or (np.iinfo(layout.dtype).min, np.iinfo(layout.dtype).max - 2047)
        levels = np.rint(values * float(high - low) + low if layout.limits else values)
        kept = np.fmin(np.fmax(levels, low), high)
        if counted:
            with self._lock:
                self._clipped += int(np.count_nonzero(kept != levels))
        return kept.astype(layout.dtype)

    def _note_range(self, values: Array) -> None:
        known = values[np.isfinite(values)]
        with self._lock:
            self._low, self._high = min(self._low, known.min(initial=inf)), max(self._high, known.max(initial=-inf))
            self._outside += values.size - int(np.count_nonzero((known >= 0) & (known <= 1)))

    def _display_range(self) -> tuple[float, float]:
        """0 to 1 if the values plainly belong there, noise and all; else their own range."""
        low, high = float(self._low), float(self._high)
        if self._source.dtype.kind == "c":
            return (0, 1) if 0.25 <= high <= 1.5 or high <= 0 else (0, high)
        belong = low > -1.5 and 0.05 < high < 2.5 and self._outside < 0.35 * self._colour_samples
        return (0, 1) if belong or high <= low else (low, high)


def _as_counts(values: Array, black: int, white: int) -> Array:
    """A count that only the intensity scale's rounding moved is whole again."""
    counts = values.astype(float) * (white - black) + black
    whole = np.rint(counts)
    return np.where(np.abs(counts - whole) <= np.spacing(values) * (white - black), whole, counts)
