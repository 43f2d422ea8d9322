"""The metadata in a SNAP .dim file, in the vocabularies of all versions."""

from __future__ import annotations

import datetime as dt
from pathlib import Path
from xml.etree.ElementTree import Element

from ....solvers.errors import SartomoError
from ...monitor import Monitor
from ...storage.dates_at_fault import blaming
from ...storage.grid import Grid
from ..description import DEM, ELLIPSOID, LIGHT_SPEED, NONE, Flattening
from ..reading.headers import Entries
from ..viewing.orbits import Orbit, StateVectors, Track

VECTOR_PARTS = ("x_pos", "y_pos", "z_pos", "x_vel", "y_vel", "z_vel")


def _children(element: Element | None, *names: str) -> list[Element]:
    found = [] if element is None else element.findall("MDElem")
    return [child for child in found if not names or child.get("name") in names]


def _entries(path: Path, *elements: Element) -> Entries:
    attributes = (item for element in elements for item in element.findall("MDATTR"))
    return Entries(path, ((item.get("name", ""), item.text or "") for item in attributes))


class Image:
    """One acquisition's block of metadata."""

    def __init__(self, path: Path, element: Element) -> None:
        self._element = element
        self.entries = _entries(path, element)
        self.date: dt.date = self.entries.time("first_line_time").date()
        self.bands = (
            self.entries.text("Slave_bands") or self.entries.text("Secondary_bands")
        ).split()

    def state_vectors(self) -> StateVectors:
        path, records = self.entries.path, []
        with blaming(self.date):
            for orbit in _children(self._element, "Orbit_State_Vectors"):
                for vector in (_entries(path, element) for element in _children(orbit)):
                    records.append([vector.seconds("time"), *map(vector.number, VECTOR_PARTS)])
            return StateVectors.of(f"{self.date} in {path}", records, self.date)


class Metadata:
    """The reference comes first in `images`."""

    def __init__(self, path: Path, document: Element) -> None:
        self.path = path
        root = document.find("Dataset_Sources/MDElem")
        reference = _children(root, "Abstracted_Metadata")[:1]
        if not reference:
            raise SartomoError(f"{path} has no SAR metadata. Give a coregistered stack from SNAP.")
        groups = _children(root, "Slave_Metadata", "Secondary_Metadata")
        blocks = reference + [block for group in groups for block in _children(group)]
        self.images = [Image(path, block) for block in blocks]
        self.entries = self.images[0].entries
        sizes = ((size.tag, size.text or "") for size in document.iterfind("Raster_Dimensions/*"))
        self.grid: Grid = Entries(path, sizes).grid("NROWS", "NCOLS")
        # Each operator that was run, with its parameters.
        self.steps = [
            (_entries(path, node).text("operator"), _entries(path, *_children(node, "parameters")))
            for graph in _children(root, "Processing_Graph")
            for node in _children(graph)
        ]

    @property
    def wavelength(self) -> float:
        return LIGHT_SPEED / (1e6 * self.entries.number("radar_frequency", 100, 1e5))

    @property
    def mean_height(self) -> float:
        height = (
            self.entries.number("avg_scene_height") if "avg_scene_height" in self.entries else 0
        )
        # SNAP writes 99999 for an unknown value.
        return height if abs(height) < 9000 else 0.0

    def check_is_slant_range(self) -> None:
        if "1" in (self.entries.text("is_terrain_corrected"), self.entries.text("srgr_flag")):
            raise SartomoError(
                f"{self.path} is terrain-corrected or in ground range. Give the coregistered stack "
                "or the interferograms from before that step, in slant range."
            )

    def shares_grid(self, other: Metadata) -> bool:
        """Whether both are coregistered to the same pixels of the same reference."""
        mine, theirs = self.track(), other.track()
        rows = (mine.first_time - theirs.first_time) / mine.line_time
        cols = (mine.near_range - theirs.near_range) / mine.range_spacing
        return self.grid == other.grid and max(abs(rows), abs(cols)) < 0.1

    def track(self) -> Track:
        entries, rows = self.entries, self.grid.rows
        first, step = (
            entries.seconds("first_line_time"),
            entries.number("line_time_interval", 1e-7, 10),
        )
        if "last_line_time" in entries:
            lines = (entries.seconds("last_line_time") - first) / step + 1
            if abs(lines - rows) > 3 + 0.01 * rows:
                raise SartomoError(
                    f"The {rows} rows of {self.path} do not fit its line times, as happens while "
                    "Sentinel-1 bursts are still apart. Run TOPSAR-Deburst on it."
                )
        side = entries.text("antenna_pointing").lower()
        if side not in ("right", "left"):
            raise entries.error("antenna_pointing", "right or left")
        return Track(
            Orbit(self.images[0].state_vectors(), first + rows / 2 * step),
            first,
            step,
            entries.number("slant_range_to_first_pixel", 1, 5e7),
            entries.number("range_spacing", 1e-3, 1e4),
            side == "right",
        )

    def interferogram_flattening(self, band: str, monitor: Monitor) -> Flattening:
        """What SNAP removed. Its history tells; the band names mostly do not."""
        steps = dict(self.steps)
        if "GoldsteinPhaseFiltering" in steps:
            monitor.warn("The interferograms are filtered, which blurs heights. Prefer raw ones.")
        options = steps.get("Interferogram")
        if options and options.text("subtractFlatEarthPhase") == "false":
            if options.text("subtractTopographicPhase") == "true" or "TopoPhaseRemoval" in steps:
                raise SartomoError(
                    f"{self.path} has the topographic phase removed but not the flat-earth phase. "
                    "Run Interferogram again, subtracting the flat-earth phase."
                )
            return Flattening(NONE, "SNAP's history says so")
        if (
            steps.keys() & {"TopoPhaseRemoval", "MultiMasterInSAR"}
            or (options and options.text("subtractTopographicPhase") == "true")
            or "_srd_" in band
        ):
            return Flattening(DEM, "SNAP's history says so")
        if options:
            return Flattening(ELLIPSOID, "SNAP's history says so")
        monitor.warn(
            f"{self.path.name} does not record what was removed from its interferograms. SNAP's "
            "default is assumed: the flat earth only. If that is wrong, set FLATTENED."
        )
        return Flattening(ELLIPSOID, "assumed")
