"""Small files as instruments write them, and a look at what the project makes of a file."""

import struct
from pathlib import Path

import numpy as np

from dtvcli.files.reading import Limits, open_picture


def opened(name):
    with open_picture(Path(name), Limits()) as picture:
        return picture.layout


def pixels(name):
    with open_picture(Path(name), Limits()) as picture:
        frames, height, width, _ = picture.layout.shape
        return np.squeeze([picture.samples(plane, slice(0, height), slice(0, width)) for plane in range(frames)])


def dicom_file(name, values, **more):
    import pydicom

    data = pydicom.Dataset()
    data.SOPClassUID, data.StudyInstanceUID, data.SeriesInstanceUID = pydicom.uid.CTImageStorage, "1.2.3", "1.2.3.4"
    data.PatientID, data.PixelSpacing, data.ImageType = "17", [0.5, 0.25], ["ORIGINAL", "PRIMARY"]
    data.set_pixel_data(values, "MONOCHROME2", 16)
    data.update(more)
    data.save_as(name, enforce_file_format=True)
    return data


def series(folder, values, depths, slopes=None):
    Path(folder).mkdir()
    for index, (plane, depth) in enumerate(zip(values, depths, strict=True)):
        place = {"ImagePositionPatient": [0, 0, depth], "ImageOrientationPatient": [1, 0, 0, 0, 1, 0]}
        scale = {"RescaleSlope": slopes[index], "RescaleIntercept": 0} if slopes else {}
        dicom_file(f"{folder}/IM{index}", plane, **place, **scale)


def zarr_image(name, values, version=2):
    import zarr

    group = zarr.open_group(name, mode="w", zarr_format=version)
    group.create_array("0", data=values, chunks=(2, 8, 8))
    group.create_array("1", data=np.zeros_like(values[:, ::2, ::2]))
    group.create_array("labels/cells", data=values > 0)
    levels = [
        {"path": str(level), "coordinateTransformations": [{"type": "scale", "scale": [2, 0.5 * size, 0.25 * size]}]}
        for level, size in enumerate((1, 2))
    ]
    axes = [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    scales = {"multiscales": [{"axes": axes, "datasets": levels}]}
    group.attrs.update({"ome": scales} if version == 3 else scales)
    return group


def metamorph_stack(name, values):
    """One directory for all the planes, which tag 33629 counts."""
    (count, height, width), end = values.shape, 8 + values.nbytes
    planes = struct.pack("<6I", 1, 2, 2460000, 0, 2460000, 0) * count + struct.pack("<2I", 0, 1)
    longs = {256: width, 257: height, 258: 16, 259: 1, 262: 1, 273: 8, 277: 1, 278: height, 279: values[0].nbytes}
    rows = [
        *((code, 4, 1, value) for code, value in longs.items()),
        (33628, 5, 1, end + 24 * count),
        (33629, 5, count, end),
    ]
    directory = struct.pack("<H", len(rows)) + b"".join(struct.pack("<HHII", *row) for row in rows) + bytes(4)
    Path(name).write_bytes(b"II*\0" + struct.pack("<I", end + len(planes)) + values.tobytes() + planes + directory)
