"""Writing LAS 1.4: point format 6, the CRS as WKT, and fields as extra bytes."""

from __future__ import annotations

import datetime as dt
import re
import struct
import unicodedata
from collections.abc import Mapping
from typing import BinaryIO

import numpy as np

from ... import __version__
from ...solvers.errors import SartomoError
from ..storage.projection import system
from ..storage.rasters import gdal_errors

UNCLASSIFIED, GROUND, LOW_NOISE = 1, 2, 7
HEADER = struct.Struct("<4sHH16xBB32s32sHHHIIBH24x3d3d6d20xQQ112x")
RECORD_HEADER = struct.Struct("<2x16sHH32s")
EXTRA_BYTES = struct.Struct("<2xBB32s4xq16x96x32s")
MOST_FIELDS = 0xFFFF // EXTRA_BYTES.size
POINT_FORMAT, CRS_IS_WKT, HAS_NO_DATA, ONLY_RETURN = 6, 16, 1, 0x11
STANDARD = [("xyz", "<i4", 3), ("intensity", "<u2"), ("returns", "u1"), ("flags", "u1")]
STANDARD += [("classification", "u1"), ("rest", "V13")]
# LAS's number for each type.
TYPES = {"<i4": 6, "<i8": 8, "<f8": 10}
# The format's own dimensions, as readers spell them without underscores.
TAKEN = re.compile(
    "x|y|z|xyz|intensity|returns|returnnumber|numberofreturns|flags|bitfields|classification|"
    "classflags|classificationflags|synthetic|keypoint|withheld|overlap|scannerchannel|scanchannel|"
    "scandirectionflag|edgeofflightline|userdata|scanangle|scananglerank|pointsourceid|gpstime|"
    "red|green|blue|nir|infrared|rest|spare|extrabytes"
)


class LasWriter:
    """`fields` maps names to one of `TYPES`. Call `add` for each chunk, and then `finish`."""

    def __init__(self, file: BinaryIO, crs: str, fields: Mapping[str, str]) -> None:
        self._file, self._fields, self.count = file, fields, 0
        self.names = _dimension_names(list(fields))
        extras = [(self.names[name], kind) for name, kind in fields.items()]
        # QGIS 3.44 counts each field twice, and refuses a file whose points are too short for that.
        # LAS allows bytes that no field describes.
        spare = [("spare", "u1", (np.dtype(extras).itemsize,))]
        self._type = np.dtype([*STANDARD, *extras, *spare])  # type: ignore[list-item]
        # A millimetre either way.
        flat = 1e-8 if system(crs).IsGeographic() else 1e-3
        self._scale, self._offset = np.array([flat, flat, 1e-3]), np.zeros(3)
        self._low, self._high = np.full(3, np.inf), np.full(3, -np.inf)
        records = [_record("LASF_Projection", 2112, "CRS", _wkt(crs).encode() + b"\0")]
        if extras:
            described = b"".join(_described(*extra) for extra in extras)
            records.append(_record("LASF_Spec", 4, "Extra bytes", described))
        self._records, self._start = len(records), HEADER.size + sum(map(len, records))
        file.write(b"".join([bytes(HEADER.size), *records]))

    def add(self, xyz: np.ndarray, classes: np.ndarray, columns: Mapping[str, np.ndarray]) -> None:
        """`xyz` is (points, 3) and finite, and not empty. In `columns`, null is NaN."""
        if not self.count:
            self._offset = np.round(np.median(xyz, axis=0))
        steps = np.round((xyz - self._offset) / self._scale)
        if np.abs(steps).max() >= 2**31:
            raise SartomoError(
                "The points lie too far apart for one LAS file. Remove those that are astray, or "
                "export one area at a time."
            )
        points = np.zeros(len(xyz), self._type)
        points["xyz"], points["returns"], points["classification"] = steps, ONLY_RETURN, classes
        for name, kind in self._fields.items():
            values = columns[name]
            points[self.names[name]] = (
                values if kind == "<f8" else np.where(np.isnan(values), _no_data(kind), values)
            )
        self._file.write(points.tobytes())
        self._low = np.minimum(self._low, steps.min(axis=0))
        self._high = np.maximum(self._high, steps.max(axis=0))
        self.count += len(points)

    def finish(self) -> None:
        """The header goes in last, so a file that was cut short is no LAS file."""
        today = dt.date.today().timetuple()
        bounds = np.array([self._high, self._low]) * self._scale + self._offset
        made_by = b"OTHER", f"sartomo {__version__}".encode(), today.tm_yday, today.tm_year
        layout = HEADER.size, self._start, self._records, POINT_FORMAT, self._type.itemsize
        frame = *self._scale, *self._offset, *bounds.T.ravel()
        self._file.seek(0)
        self._file.write(
            HEADER.pack(b"LASF", 0, CRS_IS_WKT, 1, 4, *made_by, *layout, *frame, *[self.count] * 2)
        )


def _dimension_names(fields: list[str]) -> dict[str, str]:
    """Readers want distinct ASCII words of up to 31 letters that are not the format's own."""
    names: dict[str, str] = {}
    for field in fields:
        plain = unicodedata.normalize("NFKD", field).encode("ascii", "ignore").decode()
        name = re.sub(r"\W", "_", plain)
        if not name[:1].isalpha() or TAKEN.fullmatch(name.lower().replace("_", "")):
            name = f"field_{name}"
        name, used = name[:31], {other.lower() for other in names.values()}
        others = (f"{name[:27]}_{number}" for number in range(2, 999))
        names[field] = next(each for each in (name, *others) if each.lower() not in used)
    return names


def _no_data(kind: str) -> int:
    return int(np.iinfo(kind).min)


def _described(name: str, kind: str) -> bytes:
    flag, no_data = (0, 0) if kind == "<f8" else (HAS_NO_DATA, _no_data(kind))
    return EXTRA_BYTES.pack(TYPES[kind], flag, name.encode(), no_data, b"")


def _record(user: str, number: int, title: str, content: bytes) -> bytes:
    return RECORD_HEADER.pack(user.encode(), number, len(content), title.encode()) + content


def _wkt(crs: str) -> str:
    """LAS asks for the first version of WKT, in which a few CRSs cannot be written."""
    reference = system(crs)
    try:
        with gdal_errors("", ""):
            return reference.ExportToWkt(["FORMAT=WKT1"])
    except SartomoError:
        return reference.ExportToWkt(["FORMAT=WKT2"])
