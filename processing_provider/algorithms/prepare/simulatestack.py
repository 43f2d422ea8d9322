"""sartomo:simulatestack"""

from __future__ import annotations

import os
from dataclasses import asdict
from functools import partial
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsGeometry,
    QgsPointXY,
)

from ....solvers.geometry.motion import MOTIONS
from ....solvers.geometry.resolution import describe
from ....solvers.simulation.scene import Scene
from ....stack.steps.simulate import FOOTPRINT_COLUMNS, Simulation
from ....stack.storage.same_scene import stack_record
from ....stack.storage.writer import write_stack
from ...base.algorithm import POLYGONS, Algorithm
from ...base.job import Job, crs_of
from ...outputs.staging import POINT_Z, POLYGON
from ...styles.layer_styles import style_amplitude, style_heights, style_outlines

MAX_SIZE = 20_000
# The scene of `make demo` and of the dock's demo button.
DEMO = {
    "ROWS": 384,
    "COLS": 660,
    "SNR": 15,
    "ATMOSPHERE": 0.7,
    "ATMOSPHERE_SCALE": 300,
    "SIDE_LOBES": True,
    "MOTION": "Linear",
    "TOWER": 100,
    "SUBSIDENCE": 25,
    "DRIFT": 0.15,
    "GLINT": 0.1,
    "UNEVEN_DATES": 2,
}
# Each is the `Scene` field of that name: its label, help and largest value.
COMPLICATIONS = {
    "TOWER": ("Tower (m)", "Makes one building at far range this tall. 0 is none.", 500),
    "SUBSIDENCE": (
        "Subsidence bowl (mm/year)",
        "How fast the middle of a bowl sinks away from the sensor, with all that stands in it.",
        500,
    ),
    "DRIFT": (
        "Phase drift (radians RMS)",
        "Each scatterer's phase wanders by this much over the years. 0.2 is lifelike.",
        3,
    ),
    "GLINT": (
        "Glint",
        "The largest share by which a scatterer's amplitude changes with the baseline. 0.1 is "
        "lifelike.",
        1,
    ),
    "UNEVEN_DATES": (
        "Uneven dates (dB)",
        "How much noisier some dates are than others, as a standard deviation.",
        10,
    ),
}
EVENTS = {"step": -5.0, "construction": 0.2}


class SimulateStack(Algorithm):
    """Makes a stack of 31 radar images of a made-up city, so that you can try every tool without
    data and compare the results with the truth.

    The city has ground, facades and roofs up to 30 m high. As in any radar image, buildings lean
    toward the sensor, which is on the left: a facade shares its pixels with the ground before it
    and with the roof (layover), and a shadow lies behind. The stack has latitudes and longitudes
    and the true ground's heights, so its points can be geocoded. The footprints come with their
    buildings' true heights.

    The images are ideal unless you add atmosphere, side lobes, motion or, among the advanced
    parameters, what else real scatterers do. A stack with atmosphere must go through Calibrate
    phases, and one with side lobes through Select looks.

    The stack itself draws blank, as all complex rasters do. Look at the mean amplitude.
    """

    NAME, TITLE, GROUP = "simulatestack", "Simulate stack", "prepare"

    def define(self) -> None:
        self.add_number(
            "SEED",
            "Random seed",
            "The same seed gives the same city.",
            Scene.seed,
            0,
            integer=True,
            advanced=True,
        )
        self.add_number(
            "SNR",
            "Signal-to-noise ratio (dB)",
            "A typical scatterer's power over the noise in one image, in dB. Most lie within 6 dB "
            "of it; a few poles are some 16 dB brighter.",
            Scene.snr_db,
            -20,
            60,
            advanced=True,
        )
        for name, label, default in (("ROWS", "Rows", Scene.rows), ("COLS", "Columns", Scene.cols)):
            size = "The scene's size in pixels. A million pixels take 270 MB."
            self.add_number(name, label, size, default, 8, MAX_SIZE, integer=True)
        self._define_effects()
        self.add_raster_output("OUTPUT", "Stack")
        self.add_raster_output("AMPLITUDE", "Mean amplitude", optional=True)
        self.add_vector_output("TRUTH", "True scatterers", optional=True)
        self.add_vector_output("FOOTPRINTS", "True footprints", POLYGONS, optional=True)

    def _define_effects(self) -> None:
        self.add_number(
            "ATMOSPHERE",
            "Atmosphere (radians RMS)",
            "How much each date's phase screen varies over the scene, in radians. 0 is none, and "
            "1.5 is strong.",
            Scene.atmosphere,
            0,
            20,
        )
        self.add_flag(
            "SIDE_LOBES",
            "Point response with side lobes",
            "Spreads each scatterer over several pixels, as a real radar does. Pixels are then "
            "0.5 m wide instead of 2 m, and scatterers 3 pixels apart.",
        )
        self.add_choice(
            "MOTION",
            "Motion",
            "Buildings sink or rise by up to 8 mm/year, and their tops move by up to 4 mm with "
            "the seasons or 0.3 mm/°C. The ground stands still, but for a subsidence bowl.",
            MOTIONS,
        )
        self.add_number(
            "DECORRELATION",
            "Decorrelation time (days)",
            "The time, in days, over which the changing part of an echo is renewed: most of the "
            "ground's, and little of a facade's. 0 keeps all echoes stable.",
            Scene.decorrelation,
            0,
            advanced=True,
        )
        self.add_flag(
            "BISTATIC",
            "Bistatic pairs",
            "Takes two images on each date, which share its atmosphere and motion.",
            advanced=True,
        )
        self.add_number(
            "ATMOSPHERE_SCALE",
            "Shortest wave of the atmosphere (pixels)",
            "The screens hold waves from this many pixels long to ten times that.",
            Scene.atmosphere_scale,
            4,
            100_000,
            advanced=True,
        )
        for name, (label, text, largest) in COMPLICATIONS.items():
            self.add_number(name, label, text, 0, 0, largest, advanced=True)
        self.add_flag(
            "EVENTS",
            "Sudden changes",
            "A fifth of the buildings are built a third of the way through, and the block in the "
            "image's upper left corner drops by 5 mm halfway. Time series shows both.",
            advanced=True,
        )

    def execute(self, job: Job) -> None:
        effects: dict[str, Any] = {name.lower(): job.number(name) for name in COMPLICATIONS}
        effects.update(EVENTS if job.flag("EVENTS") else {})
        scene = Scene(
            rows=job.integer("ROWS"),
            cols=job.integer("COLS"),
            seed=job.integer("SEED"),
            snr_db=job.number("SNR"),
            atmosphere=job.number("ATMOSPHERE"),
            atmosphere_scale=job.number("ATMOSPHERE_SCALE"),
            side_lobes=job.flag("SIDE_LOBES"),
            motion=job.choice("MOTION"),
            decorrelation=job.number("DECORRELATION"),
            bistatic=job.flag("BISTATIC"),
            **effects,
        )
        simulation, monitor = Simulation(scene), job.monitor
        grid = simulation.grid
        path = job.outputs.required_raster("OUTPUT")
        amplitude = job.outputs.raster("AMPLITUDE", style_amplitude)
        style = partial(style_heights, pixel_size=grid.pixel_size)
        record: dict[str, Any] = {"kind": "truth", "settings": asdict(scene)}
        truth = job.outputs.features(
            "TRUTH", simulation.truth_columns, POINT_Z, crs_of(grid), style, record
        )
        wgs84 = QgsCoordinateReferenceSystem("EPSG:4326")
        footprints = job.outputs.features(
            "FOOTPRINTS", FOOTPRINT_COLUMNS, POLYGON, wgs84, style_outlines
        )

        monitor.info(describe(simulation.acquisitions))
        monitor.stage(0, 0.2 if truth else 1)
        stack = write_stack(simulation.stack(), path, monitor, amplitude)
        record.update(stack_record(stack), stack=os.path.abspath(job.outputs.results["OUTPUT"]))
        if footprints:
            corners, columns = simulation.footprints()
            rings = ([QgsPointXY(*corner) for corner in ring.tolist()] for ring in corners)
            footprints.add(columns, (QgsGeometry.fromPolygonXY([ring]) for ring in rings))
        if truth:
            monitor.stage(0.2, 1)
            for columns in simulation.truth(monitor):
                x, y = grid.centres(columns["row"], columns["col"])
                truth.add_points(x, y, columns["height"], columns)
            monitor.info(f"The city has {truth.count:,} scatterers.")
