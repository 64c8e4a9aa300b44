"""An open picture of any format: what it is, and its pixels a rectangle at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from math import inf, prod
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np

from dtvcli.codes import Notice
from dtvcli.core.base.arrays import Array, Plane, intensities, stored_range
from dtvcli.core.base.grid import Quantisation
from dtvcli.errors import DataError
from dtvcli.files.formats import Format

Samples: TypeAlias = Callable[[int, slice, slice], Array]
"""A plane's stored values in some rows and columns: (row, column, sample), colour first and then any alpha."""


class Spacing(NamedTuple):
    """A voxel's size, with rows and columns as they are displayed."""

    z: float | None
    y: float
    x: float
    microns: bool
    """Whether these are µm. If not, the unit is unknown, and only their ratios mean anything."""

    @classmethod
    def of(cls, z: Any, y: Any, x: Any, unit: float | None) -> "Spacing | None":
        """Convert a header's sizes, given their unit in µm. One that is absent, zero or not finite is unknown."""
        z, y, x = (size * (unit or 1) if 0 < (size := abs(float(each or 0))) < inf else None for each in (z, y, x))
        return cls(z, y, x, unit is not None) if y and x else None


MICRONS = {
    **dict.fromkeys(("µm", "μm", "um", "\\u00b5m", "micron", "microns", "micrometer"), 1.0),
    **{"pm": 1e-6, "picometer": 1e-6, "å": 1e-4, "\\u00c5": 1e-4, "angstrom": 1e-4, "nm": 1e-3, "nanometer": 1e-3},
    **{"mm": 1e3, "millimeter": 1e3, "cm": 1e4, "centimeter": 1e4, "m": 1e6, "meter": 1e6, "inch": 25400.0},
}
"""Units of length as headers spell them, in lower case."""


class Linear(NamedTuple):
    """The map from a value to ``gain * value + offset``."""

    gain: float = 1.0
    offset: float = 0.0

    def __call__(self, value: Any) -> Any:
        return self.gain * value + self.offset

    def then(self, other: "Linear") -> "Linear":
        """This map, and then the other."""
        return Linear(other.gain * self.gain, other(self.offset))

    @property
    def inverse(self) -> "Linear":
        """The map that undoes this one."""
        return Linear(1 / self.gain, -self.offset / self.gain)


_UNNAMED = "IQ"
"""The letters of an axis that is only a sequence, or of which nothing is known."""


@dataclass(frozen=True)
class Layout:
    """All of a picture but its pixels."""

    format: Format
    height: int
    width: int
    channels: int
    dtype: np.dtype[Any]
    extras: int = 0
    """Samples after the colour, which pass through; the first is alpha."""
    stack: tuple[int, ...] = ()
    axes: str = ""
    """A letter for each axis of the stack, where the file names them; C is a microscope's channels."""
    white: int | None = None
    """The stored value for white, where that is not the type's largest."""
    icc: bytes | None = None
    dpi: tuple[float, float] | None = None
    exif: bytes | None = None
    xmp: bytes | None = None
    iptc: bytes | None = None
    spacing: Spacing | None = None
    info_bar: int = 0
    """The rows at the bottom that an electron microscope filled with text and a scale."""
    nodata: float | None = None
    """The stored value of a sample that is missing."""
    padding: tuple[tuple[float, float], ...] = ()
    """Further ranges of stored values that are missing, each as its least and its greatest."""
    inverted: bool = False
    """Whether the file has white at zero, and the reader turned that round."""
    lossy: bool = False
    """Whether the samples went through a codec that may have changed them."""
    shown: int = 0
    """If other bands follow a grey or a colour, how many channels that has."""
    masked: bool = False
    """Whether the last of the extras is zero where a pixel is missing."""
    scaling: Linear | None = None
    """From stored values to real ones, such as Hounsfield units. None if the file does not say what they measure."""
    unit: str = ""
    """The name of the real values' unit, where the file gives one."""
    place: Array | None = field(default=None, compare=False)
    """The 4×4 map from (column, row, depth) to millimetres towards the patient's right, front and head."""
    sidecars: tuple[tuple[str, bytes], ...] = ()
    """The kind and the content of each file that goes beside this one."""
    durations: tuple[float, ...] = ()
    """Of an animation's frames, in milliseconds."""
    loop: int | None = None
    """How many times an animation plays; 0 for ever."""
    orientation: int = 1
    """For a format that holds a bare array: the TIFF orientation by which its stored planes were turned for display."""
    columns_first: bool = False
    """Whether that format's own library indexes the array from its fastest axis to its slowest, as nibabel does."""
    quantisation: tuple[Quantisation, ...] = ()
    """For a JPEG, that of each component: luminance, and then any chrominance."""
    ultrasound: bool = False
    """Whether the file says that it is an ultrasound scan."""
    own: Any = None
    """Whatever else the format's reader leaves for its writer."""
    native: tuple[str, ...] = ()
    """Names for what is in `own`, and so is lost in any other format."""
    warnings: tuple[Notice, ...] = ()
    # The rest is for a writer.
    extension: str = ""
    quality: int | None = None
    history: str = "dtvcli"
    """What was done, for the formats that record it."""
    rescaled: Linear = field(default_factory=Linear)
    """From the source's stored values to these."""
    sliced: bool = False
    """Whether each plane is a file in a folder, like the source's slices, which are then `own`."""

    @property
    def frames(self) -> int:
        """How many planes there are."""
        return prod(self.stack)

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """Planes, rows, columns and samples."""
        return self.frames, self.height, self.width, self.channels + self.extras

    @property
    def nbytes(self) -> int:
        """The size of all the samples."""
        return prod(self.shape) * self.dtype.itemsize

    @property
    def limits(self) -> tuple[int, int] | None:
        """The stored values for black and white; None where values keep their own units."""
        return (0, self.white) if self.white else stored_range(self.dtype)

    @property
    def levels(self) -> Linear:
        """From intensities to stored values."""
        black, white = self.limits or (0, 1)
        return Linear(float(white - black), float(black))

    @property
    def real(self) -> Linear:
        """From intensities to real values: counts, or the file's own units if it has a scaling.

        It holds for every plane, since a stack whose planes each have their own scaling is read as real values.
        """
        return self.levels.then(self.scaling or Linear())

    def missing(self, stored: Array) -> Array:
        """Where the file's marks say that a colour sample is missing, given all of some pixels' stored samples."""
        colour = stored[..., : self.channels]
        found = np.zeros(colour.shape, bool)
        for low, high in (*self.padding, *(() if self.nodata is None else [(self.nodata, self.nodata)])):
            marked = colour == low if low == high else (colour >= low) & (colour <= high)
            found |= marked.all(axis=-1, keepdims=True) if self.is_primary(low) else marked
        return found | (stored[..., -1:] == 0) if self.masked else found

    def is_primary(self, value: float) -> bool:
        """Whether pure colours have this stored value in some channel, so that it marks a pixel only in all three."""
        return self.channels == 3 and self.dtype.kind == "u" and value in (self.limits or ())

    def groups(self) -> list[list[int]]:
        """The planes that show the same thing, and so share their automatic choices."""
        planes = np.arange(self.frames).reshape(self.stack)
        if "C" not in self.axes:
            return [planes.ravel().tolist()]
        return [group.ravel().tolist() for group in np.moveaxis(planes, self.axes.index("C"), 0)]

    @property
    def depth_axis(self) -> int | None:
        """Which axis of the stack is a volume's depth: Z, else time, else the last of those that have no meaning."""
        letters = self.axes.rjust(len(self.stack), "Q")
        long = {letter: axis for axis, letter in enumerate(letters) if self.stack[axis] > 1}
        unnamed = (axis for letter, axis in long.items() if letter in _UNNAMED)
        return long.get("Z", long.get("T", max(unnamed, default=None)))

    @property
    def voxel(self) -> Spacing | None:
        """The spacing of the volumes. Where their depth is time, it has no length."""
        in_time = self.depth_axis is not None and self.axes[self.depth_axis :].startswith("T")
        return self.spacing._replace(z=None) if self.spacing and in_time else self.spacing

    def volumes(self) -> list[list[list[int]]]:
        """For each of the `groups`, its volumes, each as its planes in order of depth. With no depth, each has one."""
        planes, axis = np.arange(self.frames).reshape(self.stack), self.depth_axis
        runs = planes.reshape(-1, 1) if axis is None else np.moveaxis(planes, axis, -1).reshape(-1, self.stack[axis])
        starting = {run[0]: run for run in runs.tolist()}
        return [[starting[plane] for plane in group if plane in starting] for group in self.groups()]

    def warned(self, *warnings: Notice) -> "Layout":
        """The layout with more to tell the user."""
        return replace(self, warnings=self.warnings + warnings)


class Source(NamedTuple):
    """What a format's reader is given."""

    format: Format
    handle: IO[bytes]
    size: int
    path: Path | None
    channel_axis: int | str | None
    memory: int
    """The most bytes that the run may hold."""
    check: "Callable[[Picture], None]"
    """Refuses a picture that is over the limits, for a reader that must decode some of it to describe it."""
    piped: bytes = b""
    """All that came, if it came as a stream."""


MOST_PLANES = 1_000_000
"""Nine hours of video at 30 frames a second. Each plane costs about a kilobyte in the report."""
MOST_CHANNELS = 65535
"""As many as TIFF can count; a spectrometer has a few thousand."""


def check_counts(planes: int, channels: int = 1) -> None:
    """Refuse counts that are absurd, before anything of their size is made."""
    for count, most, noun in ((planes, MOST_PLANES, "planes"), (channels, MOST_CHANNELS, "channels")):
        if count > most:
            raise DataError(f"it claims {count:,} {noun}, which is over the limit of {most:,}")


@dataclass(frozen=True)
class Picture:
    """An open picture, which any thread may read."""

    layout: Layout
    samples: Samples = field(repr=False)
    resident: int = 0
    """The bytes that stay in memory once any of it has been read."""
    decoding: int = 0
    """The further bytes that a decoder holds for a moment, where they are several times the picture's."""

    def read(self, plane: int, rows: slice, columns: slice) -> Plane:
        """A new array of the colour on the intensity scale. Rows and columns past an edge wrap round."""
        height, width = self.layout.height, self.layout.width
        if min(rows.start, columns.start) < 0 or rows.stop > height or columns.stop > width:
            across = _wrapped(columns, width)
            return np.concatenate([np.hstack([self.read(plane, r, c) for c in across]) for r in _wrapped(rows, height)])
        values = self.colour(self.samples(plane, rows, columns))
        return values if values.base is None else values.copy()

    def colour(self, stored: Array) -> Plane:
        """Stored samples' colour on the intensity scale, NaN where it is missing; perhaps a view of them."""
        layout = self.layout
        values = intensities(stored[..., : layout.channels], layout.white)
        marks = layout.nodata is not None or layout.padding or layout.masked
        return np.where(layout.missing(stored), np.nan, values) if marks else values


def _wrapped(span: slice, length: int) -> list[slice]:
    starts = range(span.start // length * length, span.stop, length)
    return [slice(max(span.start - start, 0), min(span.stop - start, length)) for start in starts]


def every_band(picture: Picture) -> Iterator[Array]:
    """All the stored samples in reading order, a few rows at a time."""
    layout = picture.layout
    for plane, rows in product(range(layout.frames), bands(layout)):
        yield picture.samples(plane, rows, slice(0, layout.width))


def bands(layout: Layout, size: int = 1 << 20) -> list[slice]:
    """A plane's rows in runs of about `size` bytes."""
    step = max(1, size // (layout.nbytes // (layout.frames * layout.height)))
    return [slice(top, min(top + step, layout.height)) for top in range(0, layout.height, step)]
