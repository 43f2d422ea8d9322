"""The steps in their order: open, calibrate, select looks, invert, geocode and report."""

from __future__ import annotations

import shutil
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Callable, Protocol

import numpy as np

from ...solvers.errors import SartomoError
from ...solvers.geometry.motion import AUTO_MOTION, Motion
from ...solvers.inversion.inverter import Inversion
from ...solvers.inversion.scatterers import INTEGER_COLUMNS, Table
from ...solvers.inversion.settings import Settings
from ..calibration.place import Place, pixel_at
from ..geocoding.geocoder import Geocoder
from ..inversion.planning import inversion_for
from ..inversion.record import make_record
from ..monitor import UNUSABLE, Monitor
from ..sources.crop import Extent
from ..staging import Staging
from ..steps import geocode
from ..steps.amplitude import write_amplitude
from ..steps.calibrate import calibrate
from ..steps.invert import Scene, invert_scene
from ..steps.open_source import Source, open_source
from ..steps.select_looks import Criteria, select_looks
from ..steps.timeseries import TimeSeries
from ..storage.stack import Stack
from ..storage.writer import write_stack
from ..tiling.cluster import connect
from .report import Overview, save_report
from .workspace import Relay, Spool, kept_stack, key_of

Placed = Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, Table]]


@dataclass(frozen=True)
class Plan:
    """The parameters of sartomo:reconstruct. `crs` is WKT or a code; empty for the UTM zone."""

    source: str
    extent: Extent | None = None
    dem: str = ""
    reference: Place | None = None
    reference_height: float | None = None
    motion: str = AUTO_MOTION
    timeseries: bool = False
    crs: str = ""
    threads: int = 1
    scheduler: str = ""


class Writer(Protocol):
    def add_points(
        self, x: np.ndarray, y: np.ndarray, z: np.ndarray | None, columns: Mapping[str, Any]
    ) -> None: ...


@dataclass(frozen=True)
class Drafts:
    """Where the results go: files of `staging`, or None for those that are not wanted."""

    staging: Staging
    # Gives the writer for the points' fields, their CRS and their record, which is filled in later.
    points: Callable[[dict[str, type], str, dict[str, Any]], Writer]
    calibrated: Path | None = None
    amplitude: Path | None = None
    report: Path | None = None


def reconstruct(plan: Plan, drafts: Drafts, monitor: Monitor) -> None:
    """Findings go to `monitor`. Its progress runs once from 0 to 1."""
    relay = Relay(monitor, {})
    with relay.renaming_errors():
        _Job(plan, drafts, relay).run()


class _Job:
    def __init__(self, plan: Plan, drafts: Drafts, monitor: Relay) -> None:
        self._plan, self._drafts, self._monitor = plan, drafts, monitor
        self._folder = drafts.staging.workspace()

    def run(self) -> None:
        plan, drafts, monitor = self._plan, self._drafts, self._monitor
        with monitor.part(0, 0.02):
            source = open_source(plan.source, monitor, plan.extent, plan.dem or None)
        drafts.staging.protect(source.files)
        if plan.scheduler:
            # A wrong address is better told now than after the calibration.
            connect(plan.scheduler).close()
        is_placeable = self._can_geocode(source.stack)
        with monitor.part(0.02, 0.4):
            stack = self._calibrated(source)
        geocoding = (
            geocode.Geocoding(stack, self._placement(stack), monitor) if is_placeable else None
        )
        inversion = inversion_for(stack, None, Settings(motion=Motion(plan.motion)), monitor)
        record = make_record("scatterers", stack, inversion)
        record.update(stack=self._lasting_path(stack, source), window=source.window, looks=None)
        series = TimeSeries(stack, inversion.columns, record, monitor) if plan.timeseries else None
        names = ("row", "col", *inversion.columns)
        fields: dict[str, type] = {n: int if n in INTEGER_COLUMNS else float for n in names}
        fields.update({**(geocode.ADDED if geocoding else {}), **(series.added if series else {})})
        writer = drafts.points(fields, geocoding.crs if geocoding else stack.grid.crs, record)

        spool = Spool(self._folder / "points.npy")
        with monitor.part(0.4, 0.76 if series else 0.86):
            counts = self._invert(stack, source, inversion, spool)
        if series and spool.count:
            with monitor.part(0.76, 0.86):
                spool = self._with_series(series, spool)
        overview = Overview(plan.source, stack, inversion, counts, spool.count, geocoding)
        with monitor.part(0.86, 0.96):
            for x, y, z, table in self._placed(stack, geocoding, spool):
                writer.add_points(x, y, z, table)
                overview.add(x, y, z, table)
        if geocoding:
            record["geocoding"] = geocoding.record
        record["verdict"] = monitor.verdict
        if drafts.amplitude:
            with monitor.part(0.96, 0.99):
                crs = geocoding.crs if geocoding else ""
                write_amplitude(stack, drafts.amplitude, crs, monitor, plan.threads, plan.scheduler)
        if drafts.report:
            save_report(drafts.report, overview, monitor)
        monitor.check()
        if drafts.calibrated:
            for file in Path(stack.path).parent.iterdir():
                shutil.move(file, drafts.calibrated.with_name(file.name))
        monitor.show_progress(1)

    def _can_geocode(self, stack: Stack) -> bool:
        """Asked before the work, when a wrong CRS or DEM is refused too."""
        try:
            Geocoder(stack, Monitor())
        except SartomoError as error:
            where = "at the centres of their pixels" if stack.grid.has_crs else "in radar geometry"
            lack = str(error) if stack.path else f"{self._plan.source} {str(error).lstrip()}"
            self._monitor.warn(f"The points stay {where}, and are not geocoded: {lack}")
            return False
        geocode.Geocoding(stack, self._placement(stack), Monitor())
        return True

    def _placement(self, stack: Stack) -> geocode.Placement:
        is_known = (stack.header.calibration or {}).get("known_height")
        tie = geocode.REFERENCE_POINT if is_known else geocode.TERRAIN
        return geocode.Placement(self._plan.crs, tie, self._plan.dem)

    def _calibrated(self, source: Source) -> Stack:
        plan, monitor, given = self._plan, self._monitor, source.stack
        wanted = self._drafts.calibrated
        path = self._folder / "calibrated" / (wanted.name if wanted else "stack.tif")
        raw = self._folder / "raw" / "stack.tif"
        monitor.names.update(dict.fromkeys((str(raw), str(path)), plan.source))
        pixel = plan.reference and pixel_at(given, plan.reference, monitor, plan.source)
        is_done = given.header.calibration and pixel is None and plan.reference_height is None
        if is_done:
            monitor.info("The stack is calibrated already. Give a reference point to do it again.")
            for finding in (given.header.calibration or {}).get("findings", ()):
                monitor.find(*finding)
            if not wanted:
                return given

        def make(path: Path) -> Stack:
            if is_done:
                return write_stack(given, path, monitor)
            stack = given
            if not stack.path:
                raw.parent.mkdir(exist_ok=True)
                monitor.stage(0, 0.2)
                stack = write_stack(given, raw, monitor)
            with monitor.part(0 if given.path else 0.2, 1):
                height, motion = plan.reference_height, plan.motion
                stack = calibrate(
                    stack, path, monitor, pixel=pixel, height=height, motion=motion, equalise=None
                ).stack
            shutil.rmtree(raw.parent, ignore_errors=True)
            return stack

        choices = plan.extent, plan.dem, pixel, plan.reference_height, plan.motion
        return kept_stack(path, key_of(source.files, *choices), make, monitor)

    def _lasting_path(self, stack: Stack, source: Source) -> str:
        """Where the dock will find the points' stack."""
        if self._drafts.calibrated:
            return str(self._drafts.staging.destination_of(self._drafts.calibrated))
        if stack is source.stack:
            return stack.path
        self._monitor.info("The calibrated stack is not kept. Profiles and time series need it.")
        return ""

    def _invert(
        self, stack: Stack, source: Source, inversion: Inversion, spool: Spool
    ) -> Counter[str]:
        plan, monitor = self._plan, self._monitor
        is_whole = source.window == stack.grid.window
        with monitor.part(0, 0.25):
            criteria = Criteria(mask=None if is_whole else source.window.contains)
            tables = select_looks(stack, criteria, monitor, plan.threads, plan.scheduler)
            looks = np.hstack([np.array([t["row"], t["col"]], np.int32) for t in tables])

        with monitor.part(0.25, 1):
            scene = Scene(source.window, looks, threads=plan.threads, scheduler=plan.scheduler)
            counts = invert_scene(
                stack, inversion, scene, lambda tile: spool.add(tile.scatterers), monitor
            )
        if not spool.count:
            monitor.find(
                f"None of the {looks.shape[1]:,} looks holds a scatterer, so there are no points. "
                "Check that the images are coregistered, and that their baselines are theirs.",
                UNUSABLE,
            )
        return counts

    def _with_series(self, series: TimeSeries, points: Spool) -> Spool:
        spool = Spool(self._folder / "series.npy")
        for table in series.each(points, self._plan.threads, self._plan.scheduler):
            spool.add(table)
            self._monitor.progress(spool.count / points.count)
        series.summarise()
        return spool

    def _placed(self, stack: Stack, geocoding: geocode.Geocoding | None, spool: Spool) -> Placed:
        monitor = self._monitor
        if geocoding and spool.count:
            monitor.stage(0, 0.3)
            geocoding.survey(spool)
            monitor.stage(0.3, 1)
            yield from geocoding.placed(spool)
            return
        for table in spool:
            monitor.check()
            yield *stack.grid.centres(table["row"], table["col"]), table["height"], table
