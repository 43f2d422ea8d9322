"""What column headings mean: their synonyms and their units."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

# A unit's factor and offset to ours, under each of its spellings.
Units = Mapping[str, tuple[float, float]]


def _units(*entries: tuple[str, float], offset: float = 0.0) -> dict[str, tuple[float, float]]:
    return {word: (factor, offset) for words, factor in entries for word in words.split()}


LENGTH = _units(
    ("m metre metres meter meters masl", 1),
    ("km kilometre kilometres kilometer kilometers", 1e3),
    ("dm", 0.1),
    ("cm centimetre centimetres centimeter centimeters", 1e-2),
    ("mm millimetre millimetres millimeter millimeters", 1e-3),
    ("ft foot feet", 0.3048),
)
WAVENUMBER = _units(
    ("rad/m radm radm-1 radperm radians/m radian/m 1/m m-1", 1),
    ("rad/km 1/km", 1e-3),
    ("rad/cm 1/cm", 1e2),
    ("deg/m °/m", math.pi / 180),
    ("cycles/m", 2 * math.pi),
)
DEGREES = _units(("° deg degree degrees", 1), ("rad radian radians", 180 / math.pi))
RADIANS = {word: (math.radians(factor), 0.0) for word, (factor, _) in DEGREES.items()}
TEMPERATURE = {
    **_units(("c °c degc celsius ° deg", 1)),
    **_units(("k kelvin", 1), offset=-273.15),
    **_units(("f °f degf fahrenheit", 5 / 9), offset=-160 / 9),
}
COUNT = _units(("- # px pixel pixels index", 1))
# Coordinates stay in the units of their CRS.
MAP_UNITS = _units(("m metre metres meter meters px pixel pixels ° deg degree degrees", 1))
UNIT_WORDS = {*LENGTH, *WAVENUMBER, *DEGREES, *TEMPERATURE, *COUNT}


class Column(NamedTuple):
    synonyms: str
    # None for text, where brackets hold a remark rather than a unit.
    units: Units | None = None


COLUMNS = {
    "file": Column("filename filepath path slc slcfile raster imagefile ifile realfile ifgfile"),
    "band": Column("bandnumber bandno iband realband", COUNT),
    "q_file": Column("imagfile imaginaryfile"),
    "q_band": Column("imagband imaginaryband", COUNT),
    "date": Column("acquisitiondate acqdate datetime acquired datum fecha yyyymmdd"),
    "name": Column("acquisitionname imagename"),
    "bperp": Column(
        "b⊥ bp bn baseline perpbaseline perpendicularbaseline baselineperp normalbaseline "
        "baselineperpendicular bperpendicular pbase",
        LENGTH,
    ),
    "kz": Column("wavenumber verticalwavenumber", WAVENUMBER),
    "dkz": Column("deltakz δkz", WAVENUMBER),
    "kz_file": Column("kzraster kzpath", WAVENUMBER),
    "kz_band": Column("", COUNT),
    "phase_file": Column("flatteningphase flatteningphasefile flatteningfile", RADIANS),
    "phase_band": Column("", COUNT),
    "bistatic": Column("passive receiveonly"),
    "temperature": Column("temp airtemperature", TEMPERATURE),
    "wavelength": Column("lambda λ radarwavelength", LENGTH),
    "slant_range": Column("slantrangedistance", LENGTH),
    "incidence": Column("incidenceangle incidentangle incangle", DEGREES),
    "look_azimuth": Column("", DEGREES),
    "reference": Column("ref master primary first image1"),
    "secondary": Column("sec slave second image2"),
    "row": Column("line rowindex", COUNT),
    "col": Column("column sample colindex", COUNT),
    "height": Column("h z elevation trueheight", LENGTH),
    "x": Column("easting", MAP_UNITS),
    "y": Column("northing", MAP_UNITS),
}
for _side, _digit in (("reference", "1"), ("secondary", "2")):
    for _name in ("date", "bperp", "kz", "temperature"):
        _words = [_side, *COLUMNS[_side].synonyms.split(), _digit]
        _synonyms = " ".join(f"{word}{_name} {_name}{word}" for word in _words)
        COLUMNS[f"{_side}_{_name}"] = Column(_synonyms, COLUMNS[_name].units)


def plain(text: str) -> str:
    """Lower case, without the differences between keyboards and typesetting."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).casefold()
    return re.sub("[\u2010-\u2015\u2212]", "-", text).strip()


def unit_word(text: str) -> str:
    return re.sub(r"^in\s|[\s^*·.()\[\]]", "", plain(text))


def _key(text: str) -> str:
    return re.sub(r"[^\w⊥]|_", "", text)


_MEANINGS = {
    key: name for name, column in COLUMNS.items() for key in (_key(name), *column.synonyms.split())
}


class Heading(NamedTuple):
    """A column's name in COLUMNS (else its own, simplified), and its unit as written."""

    name: str
    unit: str
    is_synonym: bool


@lru_cache(maxsize=4096)
def parse_heading(text: str) -> Heading:
    text = plain(text)[:200]
    unit = " ".join(re.findall(r"[(\[{]([^)\]}]*)", text))
    text = re.sub(r"[(\[{][^)\]}]*.?", " ", text).strip()
    if not unit and _key(text) not in _MEANINGS:
        # As in "bperp_m", "kz / rad/m" and "height in ft".
        for gap in re.finditer(r"[\s_,/-]+(?:in[\s_])?", text):
            rest = unit_word(text[gap.end() :].replace("_", ""))
            if rest in UNIT_WORDS and (_key(text[: gap.start()]) in _MEANINGS or rest in LENGTH):
                text, unit = text[: gap.start()], rest
                break
    name = _MEANINGS.get(_key(text), _key(text))
    return Heading(name, unit, _key(name) != _key(text))


def known_headings(cells: Sequence[str]) -> int:
    """How many different columns of ours a row names."""
    return len({parse_heading(cell).name for cell in cells} & COLUMNS.keys())
