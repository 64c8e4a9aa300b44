"""DICOM, through pydicom. What is written is a derived image in a new series, uncompressed."""

import hashlib
import os
import tempfile
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import IO, Any, NamedTuple

import numpy as np
import pydicom
from pydicom import pixels, uid
from pydicom.multival import MultiValue

from dtvcli.codes import Code, Notice
from dtvcli.core.base.arrays import Array
from dtvcli.errors import DataError
from dtvcli.files import dicom_codecs, levels, thumbnails
from dtvcli.files.formats import DICOM
from dtvcli.files.picture import MICRONS, Layout, Linear, Picture, Source, Spacing, check_counts, every_band
from dtvcli.files.storage import remembered, write_array
from dtvcli.files.views import reordered

dicom_codecs.register()

_PIXELS = {"PixelData": "OW", "FloatPixelData": "OF", "DoubleFloatPixelData": "OD"}
_DEFERRED = 1 << 16
"""Longer values are read only when they are used, which is after the file's size has been checked."""
_STRAY = 0.1
"""The share of a gap by which a slice may lie off a regular grid. Positions are often rounded to 0.1 mm."""
_SAME_PLACE, _SAME_DIRECTION = 1e-3, 0.01
"""In millimetres, and as a difference of direction cosines."""
_ITEM, _PIXEL_TAG = b"\xfe\xff\0\xe0", b"\xe0\x7f\x10\0"
_FROM_LPS = np.diag([-1, -1, 1, 1])
_LOSSY = {
    **dict.fromkeys((uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit), "ISO_10918_1"),
    **{uid.JPEGLSNearLossless: "ISO_14495_1", uid.JPEG2000: "ISO_15444_1", uid.HTJ2K: "ISO_15444_15"},
}
"""The transfer syntaxes that may lose, with the names of their methods (PS3.3, C.7.6.1.1.5.1)."""
_LONGEST_TEXT, _LONGEST_VALUE = 1024, 2**32 - 2
"""Of the type ST, and of any element (PS3.5, 6.2 and 7.1)."""


class Frame(NamedTuple):
    """What a file says of one of its frames."""

    position: Any
    orientation: Any
    sizes: Any
    depth: Any
    scaling: Linear
    unit: str
    echo: tuple[float, str]
    """Tells apart the kinds of picture at one place: echoes, and magnitude and phase."""
    time: tuple[int, int]


class Origin(NamedTuple):
    """A layout's `own`: the data set, its frames as stored, the frame that each plane is, and their stored layout."""

    data: Any
    frames: list[Frame]
    order: list[int]
    stored: Layout


def read(source: Source) -> Picture:
    """Open a file with its frames in order of position. If they have unlike scalings, they are read as real values."""
    data = pydicom.dcmread(source.handle, defer_size=_DEFERRED, force=True)
    if not any(name in data for name in _PIXELS):
        raise DataError("the DICOM file holds no picture, or is cut short")
    if "TransferSyntaxUID" not in data.file_meta:  # a bare data set, as older scanners write
        implicit, little = data.original_encoding
        explicit = uid.ExplicitVRLittleEndian if little else uid.ExplicitVRBigEndian
        data.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if implicit else explicit
    pixels.get_decoder(data.file_meta.TransferSyntaxUID)  # which refuses what nothing decodes, such as video
    if data.BitsAllocated == 1:
        raise DataError("DICOM files of one bit, such as segmentations, cannot be read")
    check_counts(count := int(data.get("NumberOfFrames") or 1))
    frames, table, kind = _frames(data, count), _table(data), data.PhotometricInterpretation
    first, dtype = frames[0], pixels.utils.pixel_dtype(data).newbyteorder("=")
    padding = _padding(data, dtype, table) if kind.startswith("MONO") else []
    stored = Layout(
        DICOM, data.Rows, data.Columns, 3 if kind == "PALETTE COLOR" else data.SamplesPerPixel,
        dtype if table is None else table.dtype,
        stack=(count,) * (count > 1),
        axes="" if count == 1 else "T" if "FrameTime" in data or "FrameTimeVector" in data else "IZ"[bool(first.depth)],
        spacing=Spacing.of(first.depth, first.sizes[0], first.sizes[1], MICRONS["mm"]) if first.sizes else None,
        nodata=padding[0] if padding else None,
        padding=((min(padding), max(padding)),) if len(padding) > 1 else (),
        scaling=first.scaling if table is None else Linear(),
        unit=first.unit,
        lossy=_is_lossy(data),
        ultrasound=data.get("Modality") in ("US", "IVUS"),
        native=("DICOM header", *("inverted grey scale",) * (kind == "MONOCHROME1")),
    )  # fmt: skip
    order, layout = list(range(count)), stored
    if first.position and (count == 1 or frames[1] is not first):
        try:
            order, layout = _arranged(frames, stored)
        except DataError as error:
            layout = replace(layout, axes="R").warned(Code.GEOMETRY.warning(str(error)))  # an axis that is no depth
    if unlike := table is None and len({frame.scaling for frame in frames}) > 1:
        layout = levels.as_real(layout)

    @remembered
    def decoded(index: int) -> Array:
        values = pixels.pixel_array(data, index=index).astype(dtype, copy=False)
        return (values if table is None else table[values]).reshape(layout.shape[1:])

    def samples(plane: int, rows: slice, columns: slice) -> Array:
        values = decoded(order[plane])[rows, columns]
        return levels.to_real(values, replace(stored, scaling=frames[order[plane]].scaling)) if unlike else values

    layout = replace(layout, own=Origin(data, frames, order, stored))
    return Picture(layout, samples, source.size + layout.nbytes // count)


def _frames(data: Any, count: int) -> list[Frame]:
    """Describe each frame, from an enhanced file's functional groups (PS3.3, C.7.6.16) or a dose grid's offsets."""

    def attributes(group: Any) -> dict[str, Any]:
        items = (item for macro in group if macro.VR == "SQ" and not macro.is_private for item in macro.value)
        return {element.keyword: element.value for item in items for element in item if not element.is_empty}

    def frame(own: dict[str, Any]) -> Frame:
        def value(*names: str, length: int = 0) -> Any:
            found = (own.get(name, shared.get(name, data.get(name))) for name in names)
            return next((v for v in found if v and (len(v) if isinstance(v, MultiValue) else 0) == length), None)

        return Frame(
            value("ImagePositionPatient", length=3),
            value("ImageOrientationPatient", length=6),
            value("PixelSpacing", "ImagerPixelSpacing", length=2),
            value("SpacingBetweenSlices", "SliceThickness"),
            Linear(float(value("RescaleSlope", "DoseGridScaling") or 1), float(value("RescaleIntercept") or 0)),
            value("DoseUnits", "Units", "RescaleType") or "HU" * (value("Modality") == "CT"),
            (float(value("EffectiveEchoTime", "EchoNumbers", "EchoTime") or 0), value("ComplexImageComponent") or ""),
            (int(value("TemporalPositionIndex", "TemporalPositionIdentifier") or 0), int(value("InstanceNumber") or 0)),
        )

    shared = attributes((data.get("SharedFunctionalGroupsSequence") or [()])[0])
    if len(groups := data.get("PerFrameFunctionalGroupsSequence") or ()) == count:
        return [frame(attributes(group)) for group in groups]
    first, offsets = frame({}), np.array(data.get("GridFrameOffsetVector") or (), float)
    if offsets.shape == (count,) and first.position and first.orientation:
        places = np.array(first.position, float) + np.outer(offsets - offsets[0], _axes(first)[2])
        return [first._replace(position=place) for place in places.tolist()]
    return [first] * count


def _table(data: Any) -> Array | None:
    """Return what each stored value stands for, if there is a palette or a Modality LUT. An 8-bit file stays 8-bit."""
    palette = data.PhotometricInterpretation == "PALETTE COLOR"
    if data.BitsAllocated > 16 or not (palette or data.get("ModalityLUTSequence")):
        return None
    every = np.arange(1 << data.BitsAllocated).astype(pixels.utils.pixel_dtype(data))
    if not palette:
        return pixels.apply_modality_lut(every.astype(int), data)
    table = pixels.apply_color_lut(every, data)[..., :3]
    return (table >> 8 * int(table.max() > 255)).astype(np.uint8) if data.BitsAllocated == 8 else table


def _padding(data: Any, dtype: np.dtype[Any], table: Array | None) -> list[int]:
    """The padding value, and any other end of its range. Writers often give a signed value's bits as unsigned."""
    ends = [data.get("PixelPaddingValue"), data.get("PixelPaddingRangeLimit")]
    values = np.array([end for end in ends if isinstance(end, int)], int).astype(dtype)
    return (values if table is None else table[values]).tolist()


def _is_lossy(data: Any) -> bool:
    said, method = data.get("LossyImageCompression"), _LOSSY.get(data.file_meta.TransferSyntaxUID)
    return said == "01" or method == _LOSSY[uid.JPEGBaseline8Bit] or bool(method and said != "00")


def in_series(layouts: Sequence[Layout]) -> tuple[list[int], Layout]:
    """The order of some slices, and the layout of the stack that they make."""
    if (count := len({layout.own.data.get("SeriesInstanceUID") for layout in layouts})) > 1:
        raise DataError(f"the folder holds {count} DICOM series; give each a folder of its own")
    order, layout = _arranged([layout.own.frames[0] for layout in layouts], layouts[0])
    return order, layout if layout.stack else replace(layout, stack=(1,), axes="Z")


def _axes(frame: Frame) -> Array:
    """The directions of a row, a column and the normal."""
    across, down = np.array(frame.orientation, float).reshape(2, 3)
    return np.array([across, down, np.cross(across, down)])


def _arranged(frames: Sequence[Frame], layout: Layout) -> tuple[list[int], Layout]:
    """The frames' order, by time, place along their normal and echo, and `layout` with those axes and that place."""
    order = sorted(range(len(frames)), key=lambda index: frames[index].time[::-1])
    if not all(frame.position and frame.orientation for frame in frames):
        return order, replace(layout, stack=(len(frames),), axes="Z") if len(frames) > 1 else layout
    if np.ptp(np.array([frame.orientation for frame in frames], float), axis=0).max() > _SAME_DIRECTION:
        raise DataError("its slices are not parallel, so they are not one volume")
    axes, positions = _axes(frames[0]), np.array([frame.position for frame in frames], float)
    depths = positions @ axes[2]
    alike = np.split(np.argsort(depths), 1 + np.flatnonzero(np.diff(np.sort(depths)) > _SAME_PLACE))
    places = [sorted(place, key=lambda index: (frames[index].echo, frames[index].time, index)) for place in alike]
    echoes = len({frames[index].echo for index in places[0]})
    if len(set(map(len, places))) > 1 or len(places[0]) % echoes:
        raise DataError("some of its positions have more slices than others, so they are not one volume")
    grid = np.reshape(places, (len(places), echoes, -1)).transpose(2, 0, 1)
    sizes = {letter: size for letter, size in zip("TZC", grid.shape, strict=True) if size > 1}
    layout = replace(layout, stack=tuple(sizes.values()), axes="".join(sizes))
    corners, step = positions[grid[0, :, 0]], axes[2] * abs(float(frames[0].depth or 1))
    if len(corners) > 1:
        gaps, step = np.diff(corners @ axes[2]), (corners[-1] - corners[0]) / (len(corners) - 1)
        gap = float(np.median(gaps))
        layout = replace(layout, spacing=layout.spacing and layout.spacing._replace(z=gap * MICRONS["mm"]))
        if np.abs(corners - np.linspace(corners[0], corners[-1], len(corners))).max() > _STRAY * gap:
            uneven = f"its slices are unevenly spaced, from {gaps.min():.4g} to {gaps.max():.4g} mm"
            layout = layout.warned(Code.GEOMETRY.warning(uneven))
    tall, wide = map(float, frames[0].sizes or (1, 1))
    place = np.vstack([np.transpose([axes[0] * wide, axes[1] * tall, step, corners[0]]), [0, 0, 0, 1]])
    return grid.ravel().tolist(), replace(layout, place=_FROM_LPS @ place if np.linalg.det(place) else None)


def fitted(layout: Layout, source: Layout) -> Layout:
    """Refuse what DICOM cannot hold: patient and study cannot be made up, and each kind of image has its type."""
    if layout.own is None:
        raise DataError("only a DICOM file can be written as DICOM; use .nii.gz or .tif, or a folder for a series")
    if layout.dtype != source.dtype:
        raise DataError(f"a DICOM file keeps its type, {source.dtype}; for {layout.dtype}, use .nii.gz or .tif")
    if layout.nbytes > _LONGEST_VALUE:
        raise DataError("uncompressed DICOM holds at most 4 GiB of pixels; use .nii.gz or .tif")
    icons = any(_holds_pixels(layout.own.data[tag]) for tag in _header_tags(layout.own.data))
    return layout.warned(Code.LEFT_OUT.warning("the icon of the old picture was left out")) if icons else layout


def _header_tags(data: Any) -> set[Any]:
    """Return the tags to copy, which are all but the pixels and the signatures and padding after them."""
    return {tag for tag in data.keys() if tag.group < 0xFFFA} - set(map(pydicom.tag.Tag, _PIXELS))  # noqa: SIM118


def _holds_pixels(element: Any) -> bool:
    """Whether this holds a small picture, be it the standard's icon or a maker's."""
    if element.is_private and isinstance(element.value, bytes):  # perhaps a sequence whose type the file does not give
        return (element.value.startswith(_ITEM) and _PIXEL_TAG in element.value) or thumbnails.are_in(element.value)
    return element.VR == "SQ" and any("PixelData" in item or any(map(_holds_pixels, item)) for item in element.value)


def _as_stored(picture: Picture, clipped: list[int]) -> Picture:
    """Put the frames back in the file's order, each under its own scaling. Clipped samples are counted in the list."""
    own: Origin = picture.layout.own
    picture = reordered(picture, np.argsort(own.order))

    def samples(plane: int, rows: slice, columns: slice) -> Array:
        frame = replace(own.stored, scaling=own.frames[plane].scaling)
        values, count = levels.from_real(picture.samples(plane, rows, columns), frame)
        clipped.append(count)
        return values

    return Picture(own.stored, samples) if len({frame.scaling for frame in own.frames}) > 1 else picture


def write(picture: Picture, handle: IO[bytes]) -> tuple[Notice, ...]:
    """Write a derived image. Files of one series that had the same settings share their new series."""
    history, source, clipped = picture.layout.history, picture.layout.own.data, list[int]()
    picture = _as_stored(picture, clipped)
    layout = picture.layout
    name = next(name for name in _PIXELS if name in source)
    data = pydicom.Dataset()
    for tag in _header_tags(source):
        if not _holds_pixels(source[tag]):
            data[tag] = deepcopy(source[tag])
    data.file_meta = deepcopy(source.file_meta)
    if (syntax := source.file_meta.TransferSyntaxUID).is_compressed or syntax.is_deflated:
        data.file_meta.TransferSyntaxUID = syntax = uid.ExplicitVRLittleEndian
    if layout.lossy and data.get("LossyImageCompression") != "01":
        data.LossyImageCompression, data.LossyImageCompressionMethod = "01", _LOSSY[source.file_meta.TransferSyntaxUID]
    # On Windows a temporary file is wrapped in a class that pydicom does not take for a buffer.
    with tempfile.TemporaryFile() as file, os.fdopen(file.fileno(), "r+b", closefd=False) as spool:
        digest, low, high = hashlib.sha256(), np.inf, -np.inf
        for band in every_band(picture):
            write_array(spool, band, layout.dtype.newbyteorder("<" if syntax.is_little_endian else ">"))
            digest.update(band.tobytes())
            low, high = min(low, band.min().item()), max(high, band.max().item())
        spool.write(bytes(layout.nbytes % 2))
        spool.seek(0)
        data.add_new(name, "OB" if layout.dtype.itemsize == 1 else _PIXELS[name], spool)
        if name == "PixelData":
            _describe_pixels(data, layout, int(low), int(high))
        _mark_derived(data, history, digest.hexdigest())
        pydicom.dcmwrite(handle, data, enforce_file_format=bool(data.get("SOPClassUID")))
    return (Code.CLIPPED.warning(f"{sum(clipped)} samples were clipped to their frame's scale"),) * any(clipped)


def _describe_pixels(data: Any, layout: Layout, low: int, high: int) -> None:
    signed = layout.dtype.kind == "i"
    if data.PhotometricInterpretation == "PALETTE COLOR" or data.get("ModalityLUTSequence"):  # they were looked up
        data.BitsAllocated = data.BitsStored = 8 * layout.dtype.itemsize
        data.PixelRepresentation = 0
        del data[0x00281101:0x00281224], data[0x00283000:0x00283001], data[0x00280120:0x00280122]
        if layout.nodata is not None:
            data.add_new("PixelPaddingValue", "US", layout.nodata)
    if layout.channels > 1:
        data.PhotometricInterpretation, data.SamplesPerPixel, data.PlanarConfiguration = "RGB", 3, 0
    data.BitsStored = max(data.BitsStored, max(high, ~low).bit_length() + signed)
    data.HighBit = data.BitsStored - 1
    for name, value in (("SmallestImagePixelValue", low), ("LargestImagePixelValue", high)):
        if name in data and layout.dtype.itemsize <= 2:
            data.add_new(name, "SS" if signed else "US", value)
    del data[0x7FE00001:0x7FE00004]  # the offsets of compressed frames


def _mark_derived(data: Any, history: str, digest: str) -> None:
    if data.get("SOPClassUID") and data.get("SOPInstanceUID"):
        origin = pydicom.Dataset()
        origin.ReferencedSOPClassUID, origin.ReferencedSOPInstanceUID = data.SOPClassUID, data.SOPInstanceUID
        data.SourceImageSequence = [origin]
    data.ImageType = data.get("ImageType") or ["DERIVED", "SECONDARY"]
    for element in data.iterall():
        if element.keyword in ("ImageType", "FrameType"):
            element.value = ["DERIVED", *(element.value[1:] if element.VM > 1 else ["SECONDARY"])]
    data.DerivationDescription = history.encode("unicode_escape").decode()[:_LONGEST_TEXT]
    data.SeriesInstanceUID = uid.generate_uid(entropy_srcs=[ascii((data.get("SeriesInstanceUID"), history))])
    instance = uid.generate_uid(entropy_srcs=[ascii((data.get("SOPInstanceUID"), history, digest))])
    data.SOPInstanceUID = data.file_meta.MediaStorageSOPInstanceUID = instance
    data.preamble = bytes(128)  # the old one may be a TIFF header that points at the old pixels
