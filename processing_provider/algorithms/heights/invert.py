"""sartomo:invert"""

from __future__ import annotations

from itertools import islice

import numpy as np
from qgis.core import (
    QgsFeatureRequest,
    QgsProcessingParameterExtent,
)

from ....solvers.errors import SartomoError
from ....solvers.geometry.motion import AUTO_MOTION, MOTION_CHOICES
from ....solvers.inversion.scatterers import evidence_names
from ....solvers.inversion.settings import DATA_MODELS, MAX_SCATTERERS, METHODS, SUBPROBLEM_SOLVERS
from ....stack.inversion.planning import inversion_for
from ....stack.inversion.record import make_record
from ....stack.inversion.tiles import TileResult
from ....stack.steps.invert import Scene, invert_scene
from ....stack.storage.grid import Grid
from ....stack.storage.same_scene import check_origin
from ....stack.storage.stack import Stack
from ...base.algorithm import Algorithm
from ...base.inversion_parameters import (
    DEFAULTS,
    add_criterion,
    optional_graph,
    read_settings,
)
from ...base.job import CHUNK, Job, crs_of
from ...base.scatterer_layers import add_scatterers, scatterer_writer


class Invert(Algorithm):
    """Finds the scatterers in each radar pixel (a look), and gives each a point with its height.
    Where ground, facade and roof share a pixel, it separates them.

    Give a calibrated stack, and leave the rest alone at first. Without a graph, all images are
    used together, which is the most precise where the phases are stable over the whole time. With
    a graph of short pairs, atmosphere and motion matter much less.

    Heights are in metres above the stack's reference surface, and h_stdev is their standard
    deviation. 'scatterers' is how many the look holds, and rank 1 is the strongest. The points lie
    on the amplitude layer; 'Geocode scatterers' moves them to their true positions.

    A run that was stopped goes on from where it was, when it is started again with the same inputs.
    """

    NAME = "invert"
    TITLE = "Invert stack to heights"
    GROUP = "invert"

    def define(self) -> None:
        self.add_stack()
        self.add_source(
            "GRAPH",
            "Pairs of images (graph)",
            "The pairs of images to use, from Build graph. Without one, all images are used as a "
            "single-master stack, and a stack of interferograms uses its own pairs.",
            optional=True,
            advanced=True,
        )
        self.add_source(
            "LOOKS",
            "Only these pixels (looks)",
            "Points from Select looks, any layer with the fields row and col, or points that you "
            "drew on the amplitude layer. Without it, every pixel is inverted.",
            optional=True,
        )
        self.add(
            QgsProcessingParameterExtent("EXTENT", "Only this extent", optional=True),
            "In the coordinates of the amplitude layer. On a rotated stack, all the rows and "
            "columns that it touches are inverted.",
        )
        self._define_search()
        self._define_motion()
        add_criterion(self)
        self.add_threads_and_scheduler()
        self.add_vector_output("OUTPUT", "Scatterers")
        self.add_vector_output("CANDIDATES", "Candidates", optional=True, by_default=False)

    def _define_search(self) -> None:
        self.add_choice(
            "METHOD",
            "Method",
            "NLS is the fastest and the most accurate. BiCRAM (multi-master) and L1RLS "
            "(single-master) are the paper's sparse estimators. Tikhonov (single-master) and "
            "Beamforming separate only scatterers that are far apart.",
            METHODS,
            advanced=True,
        )
        self.add_choice(
            "DATA_MODEL",
            "Data model",
            "Auto takes it from the graph: single-master if there is none or all pairs have one "
            "reference, pair likelihood if no image is in two pairs, else multi-master. A stack "
            "of interferograms that all share one image is single-master too. Fake single-master "
            "is for comparison only.",
            DATA_MODELS,
            advanced=True,
        )
        automatic = "If empty, it follows from the data, also for a tower or a hill."
        self.add_number("HEIGHT_MIN", "Lowest height (m)", automatic, advanced=True)
        self.add_number("HEIGHT_MAX", "Highest height (m)", automatic, advanced=True)
        self.add_number(
            "HEIGHT_STEP",
            "Height step (m)",
            "Of the search only: heights are then refined between the steps. If empty, an eighth "
            "of the resolution.",
            advanced=True,
        )
        self.add_number(
            "MAX_SCATTERERS",
            "Most scatterers in a pixel",
            "Three need many images, and take longer.",
            DEFAULTS.max_scatterers,
            1,
            MAX_SCATTERERS,
            integer=True,
        )
        self.add_choice(
            "SUBPROBLEM",
            "Solver for multi-master amplitudes",
            "How amplitudes are found at the heights that the search proposes. The paper's two "
            "solvers are slower than the first, and end at the same heights.",
            SUBPROBLEM_SOLVERS,
            advanced=True,
        )

    def _define_motion(self) -> None:
        motion = DEFAULTS.motion
        self.add_choice(
            "MOTION",
            "How the scatterers move",
            "Auto chooses from the data, and the log says what and why. Motion is estimated for "
            "each scatterer, along the line of sight and positive toward the sensor. Thermal needs "
            "temperatures in the stack.",
            MOTION_CHOICES,
            AUTO_MOTION,
        )
        self.add_number(
            "VELOCITY_MAX",
            "Largest velocity (mm/year)",
            "Searched with either sign. If empty, it follows from the data.",
            minimum=0,
            advanced=True,
        )
        for name, label, limit in (
            ("SEASONAL_MAX", "Largest seasonal amplitude (mm)", motion.seasonal_limit),
            ("THERMAL_MAX", "Largest thermal motion (mm/°C)", motion.thermal_limit),
        ):
            self.add_number(name, label, "Searched with either sign.", limit, 0, advanced=True)
        self.add_number(
            "PEAK_DAY",
            "Day of the year on which seasonal motion peaks",
            "If you know it, the search is faster and 'seasonal' has a sign. If empty, it is "
            "estimated for each scatterer.",
            minimum=0,
            maximum=366,
            advanced=True,
        )

    def execute(self, job: Job) -> None:
        stack, monitor = job.stack(), job.monitor
        grid = stack.grid
        inversion = inversion_for(stack, optional_graph(job, stack), read_settings(job), monitor)
        window = job.window("EXTENT", grid)
        record = make_record("scatterers", stack, inversion)
        record.update(window=window, looks=job.label("LOOKS") if job.is_set("LOOKS") else None)
        output = scatterer_writer(job, "OUTPUT", grid, inversion.columns, record)
        columns = [*inversion.columns, *evidence_names(inversion.search.orders)]
        candidates = scatterer_writer(
            job, "CANDIDATES", grid, columns, {**record, "kind": "candidates"}
        )

        def write(result: TileResult) -> None:
            add_scatterers(output, grid, result.scatterers)
            if result.candidates:
                add_scatterers(candidates, grid, result.candidates)

        scene = Scene(
            window,
            _looks(job, stack) if job.is_set("LOOKS") else None,
            candidates is not None,
            job.threads(),
            job.text("SCHEDULER").strip(),
        )
        invert_scene(stack, inversion, scene, write, monitor)


def _looks(job: Job, stack: Stack) -> np.ndarray:
    """(rows, cols) of the looks that lie within the stack."""
    source, label, grid = job.source("LOOKS"), job.label("LOOKS"), stack.grid
    if min(source.fields().lookupField(name) for name in ("row", "col")) >= 0:
        check_origin(job.record("LOOKS"), label, stack, job.monitor)
        parts = [np.stack([c["row"], c["col"]]) for c in job.chunks("LOOKS", ["row", "col"])]
    else:
        parts = _pixels_of_points(job, grid)
    looks = np.concatenate([np.zeros((2, 0)), *parts], axis=1)
    if not (looks == np.floor(looks)).all():
        raise SartomoError(f"{label} has a row or col that is empty or not a whole number.")
    is_inside = grid.window.contains(*looks)
    if not is_inside.any():
        raise SartomoError(f"{label} has no looks within the stack. Select looks from this stack.")
    if not is_inside.all():
        job.monitor.warn(f"{np.count_nonzero(~is_inside):,} looks lie outside the stack.")
    return looks[:, is_inside].astype(np.int32)


def _pixels_of_points(job: Job, grid: Grid) -> list[np.ndarray]:
    request = QgsFeatureRequest().setNoAttributes()
    if grid.has_crs:
        request.setDestinationCrs(crs_of(grid), job.context.transformContext())
    features, parts = job.source("LOOKS").getFeatures(request), []
    while shapes := [feature.geometry() for feature in islice(features, CHUNK)]:
        job.monitor.check()
        if any(shape.isNull() or shape.constGet().dimension() for shape in shapes):
            raise SartomoError(
                f"{job.label('LOOKS')} has neither points nor the fields row and col. For "
                "polygons, run 'Select looks' with them as its mask."
            )
        x, y = np.array([(p.x(), p.y()) for shape in shapes for p in shape.vertices()]).T
        parts.append(np.stack(grid.pixels(x, y)))
    return parts
