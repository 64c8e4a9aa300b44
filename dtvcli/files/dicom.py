"""DICOM, through pydicom. What is written is a derived image in a new series, uncompressed."""

import hashlib
import tempfile
import uuid
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from functools import lru_cache
from threading import Lock
from typing import IO, Any

import numpy as np
import pydicom
from pydicom import pixels, uid
from pydicom.multival import MultiValue

from dtvcli.core.base.arrays import Array
from dtvcli.errors import DataError
from dtvcli.files import dicom_codecs
from dtvcli.files.formats import DICOM
from dtvcli.files.picture import MICRONS, Layout, Linear, Picture, Source, Spacing, every_band
from dtvcli.files.storage import write_array

dicom_codecs.register()

_PIXELS = {"PixelData": "OW", "FloatPixelData": "OF", "DoubleFloatPixelData": "OD"}
_DEFERRED = 1 << 16
"""Longer values are read only when they are used, which is after the file's size has been checked."""
_UNEVEN = 0.01
"""The share by which gaps between slices may differ: positions are often rounded to 0.01 mm, and gaps about 1 mm."""
_LONGEST_TEXT, _LONGEST_VALUE = 1024, 2**32 - 2
"""Of the type ST, and of any element (PS3.5, 6.2 and 7.1)."""


def read(source: Source) -> Picture:
    """The layout's `own` is the data set."""
    data = pydicom.dcmread(source.handle, defer_size=_DEFERRED, force=True)
    if not any(name in data for name in _PIXELS):
        raise DataError("the DICOM file holds no picture, or is cut short")
    if "TransferSyntaxUID" not in data.file_meta:  # a bare data set, as older scanners write
        implicit, little = data.original_encoding
        explicit = uid.ExplicitVRLittleEndian if little else uid.ExplicitVRBigEndian
        data.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if implicit else explicit
    dicom_codecs.check(data.file_meta.TransferSyntaxUID)
    if data.BitsAllocated == 1:
        raise DataError("DICOM files of one bit, such as segmentations, cannot be read")
    frames, palette = int(data.get("NumberOfFrames") or 1), data.PhotometricInterpretation == "PALETTE COLOR"
    dtype = pixels.apply_color_lut(np.zeros(1, np.uint8), data).dtype if palette else pixels.utils.pixel_dtype(data)
    sizes = _value(data, "PixelSpacing") or data.get("ImagerPixelSpacing")
    depth = _value(data, "SpacingBetweenSlices") or _value(data, "SliceThickness")
    slope, intercept = _value(data, "RescaleSlope"), _value(data, "RescaleIntercept")
    layout = Layout(
        DICOM, data.Rows, data.Columns, 3 if palette else data.SamplesPerPixel, dtype.newbyteorder("="),
        stack=(frames,) * (frames > 1),
        axes="" if frames == 1 else "T" if "FrameTime" in data or "FrameTimeVector" in data else "Z" if depth else "I",
        spacing=Spacing.of(depth, sizes[0], sizes[1], MICRONS["mm"]) if isinstance(sizes, MultiValue) else None,
        nodata=_padding(data, dtype) if data.PhotometricInterpretation.startswith("MONO") else None,
        scaling=Linear(float(slope), float(intercept)) if slope and intercept is not None else Linear(),
        own=data,
        native=("DICOM header", *("inverted grey scale",) * (data.PhotometricInterpretation == "MONOCHROME1")),
    )  # fmt: skip
    lock = Lock()

    @lru_cache(maxsize=1)
    def frame(plane: int) -> Array:
        values = pixels.pixel_array(data, index=plane)
        values = pixels.apply_color_lut(values, data)[..., :3] if palette else values
        return values.astype(layout.dtype, copy=False).reshape(layout.shape[1:])

    def samples(plane: int, rows: slice, columns: slice) -> Array:
        with lock:
            return frame(plane)[rows, columns]

    return Picture(layout, samples, source.size + layout.nbytes // max(frames, 1))


def _value(data: Any, name: str) -> Any:
    """An attribute that all frames share. An enhanced file keeps it in its functional groups."""
    groups = (*data.get("SharedFunctionalGroupsSequence", ()), *data.get("PerFrameFunctionalGroupsSequence", ()))
    items = (item for group in groups for macro in group if macro.VR == "SQ" for item in macro.value)
    found = [holder[name].value for holder in (data, *items) if name in holder]
    return found[0] if found and all(each == found[0] for each in found) else None


def _padding(data: Any, dtype: np.dtype[Any]) -> int | None:
    """Writers often give a signed value's bits as unsigned."""
    value = data.get("PixelPaddingValue")
    return int(np.array(value).astype(dtype)) if isinstance(value, int) else None


def in_series(layouts: Sequence[Layout]) -> tuple[list[int], Layout]:
    """The order of some slices, along their normal if they have a place each, and the layout of the first in it."""
    slices = [layout.own for layout in layouts]
    if (count := len({data.get("SeriesInstanceUID") for data in slices})) > 1:
        raise DataError(f"the folder holds {count} DICOM series; give each a folder of its own")
    order = sorted(range(len(slices)), key=lambda index: int(slices[index].get("InstanceNumber") or 0))
    if len(slices) > 1 and all(d.get("ImagePositionPatient") and d.get("ImageOrientationPatient") for d in slices):
        normal = np.cross(*np.array(slices[0].ImageOrientationPatient, float).reshape(2, 3))
        depths = np.array([data.ImagePositionPatient for data in slices], float) @ normal
        if (gaps := np.diff(np.sort(depths))).min() > 0:
            order = np.argsort(depths).tolist()
            first, gap = layouts[order[0]], float(np.median(gaps))
            first = replace(first, axes="Z", spacing=first.spacing and first.spacing._replace(z=gap * MICRONS["mm"]))
            uneven = f"its slices are unevenly spaced, from {gaps.min():.4g} to {gaps.max():.4g} mm"
            return order, first.warned(uneven) if np.ptp(gaps) > _UNEVEN * gap else first
    return order, layouts[order[0]]


def fitted(layout: Layout, source: Layout) -> Layout:
    """Patient, study and geometry cannot be made up, and each kind of image prescribes its type."""
    if layout.own is None:
        raise DataError("only a DICOM file can be written as DICOM; use .nii.gz or .tif, or a folder for a series")
    if layout.dtype != source.dtype:
        raise DataError(f"a DICOM file keeps its type, {source.dtype}; for {layout.dtype}, use .nii.gz or .tif")
    if layout.nbytes > _LONGEST_VALUE:
        raise DataError("uncompressed DICOM holds at most 4 GiB of pixels; use .nii.gz or .tif")
    return layout


def write(picture: Picture, handle: IO[bytes]) -> None:
    """Files of one series that had the same done to them share their new series, wherever each is written."""
    layout, source = picture.layout, picture.layout.own
    name = next(name for name in _PIXELS if name in source)
    data = pydicom.Dataset()
    for tag in source.keys() - {pydicom.tag.Tag(name)}:
        data[tag] = deepcopy(source[tag])
    data.file_meta = deepcopy(source.file_meta)
    if (syntax := source.file_meta.TransferSyntaxUID).is_compressed or syntax.is_deflated:
        data.file_meta.TransferSyntaxUID = syntax = uid.ExplicitVRLittleEndian
    with tempfile.TemporaryFile() as spool:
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
        _mark_derived(data, layout.history, digest.hexdigest())
        pydicom.dcmwrite(handle, data, enforce_file_format=bool(data.get("SOPClassUID")))


def _describe_pixels(data: Any, layout: Layout, low: int, high: int) -> None:
    signed = layout.dtype.kind == "i"
    if layout.channels > 1:
        if data.PhotometricInterpretation == "PALETTE COLOR":
            data.BitsAllocated = data.BitsStored = 8 * layout.dtype.itemsize
            del data[0x00281101:0x00281224]  # the palette's descriptors and tables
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
    data.SeriesInstanceUID = _uid(data.get("SeriesInstanceUID"), history)
    data.SOPInstanceUID = data.file_meta.MediaStorageSOPInstanceUID = _uid(data.get("SOPInstanceUID"), history, digest)
    data.preamble = bytes(128)  # the old one may be a TIFF header that points at the old pixels


def _uid(*parts: object) -> str:
    """Under the root that ISO/IEC 9834-8 keeps for UUIDs."""
    return f"2.25.{uuid.uuid5(uuid.NAMESPACE_OID, ascii(parts)).int}"
