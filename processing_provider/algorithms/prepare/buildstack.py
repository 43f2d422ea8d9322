"""sartomo:buildstack"""

from __future__ import annotations

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
)

from ....solvers.errors import SartomoError
from ....stack.sources.choices import Choices
from ....stack.sources.table.supplement import CONJUGATIONS, SURFACES, Layer, Supplement
from ....stack.steps.open_source import build_stack
from ...base.job import Job
from ...base.stack_maker import StackMaker

# Each geometry raster's field, label and help.
GEOMETRY = {
    "LATITUDE": ("latitude", "Latitude raster", "Each pixel's WGS 84 latitude in degrees."),
    "LONGITUDE": ("longitude", "Longitude raster", "Each pixel's WGS 84 longitude in degrees."),
    "HEIGHT": (
        "height",
        "Height raster",
        "The height in metres at which each pixel has its position, usually from a DEM.",
    ),
    "INCIDENCE_RASTER": (
        "incidence",
        "Incidence raster",
        "Each pixel's incidence in degrees from the vertical, where it varies much.",
    ),
}


class BuildStack(StackMaker):
    """Joins coregistered radar images and a table of their dates and baselines into a stack, the
    one raster that the other algorithms read. For a mission's download or a SAR processor's
    folder, use Import stack instead.

    The table (CSV, text or .xlsx) has a row per image, with the columns 'file' (relative to the
    table), 'date', and one of 'bperp' (perpendicular baseline, m), 'kz' (rad/m) or 'kz_file'.
    With 'bperp', also give wavelength, slant range and incidence. Optional columns are 'band',
    'name', 'temperature' (°C), 'q_file' or 'q_band' (for I and Q parts) and 'bistatic'. With 'kz',
    images need no dates.

    The images must be flattened, that is free of the flat-earth phase. If they are not, name
    each one's flattening phase (radians) in a column 'phase_file'.

    For ready-made interferograms, give a row per pair, with the dates 'reference' and 'secondary'
    in place of 'date', and the pair's baseline. They may be complex, or wrapped or unwrapped phases
    in radians. Phases alone give heights and motion, but do not separate layover.

    Complex rasters draw blank in QGIS, so look at the mean amplitude. The log says how finely the
    stack resolves heights. If buildings later point downward, build again with Mirror heights.
    """

    NAME, TITLE, GROUP = "buildstack", "Build stack", "prepare"

    def define(self) -> None:
        self.add_source(
            "TABLE", "Table of images", "A row per image or per interferogram; see the help."
        )
        rasters = QgsProcessing.SourceType.TypeRaster
        self.add(
            QgsProcessingParameterMultipleLayers("LAYERS", "Image layers", rasters, optional=True),
            "In place of a 'file' column. Layers and bands are matched to rows by the name or "
            "date in their names; without any, in order, with a warning.",
            advanced=True,
        )
        self.add_number(
            "WAVELENGTH",
            "Wavelength (m)",
            "Needed with 'bperp' and for motion, unless the table has it. About 0.031 for X band "
            "and 0.0555 for Sentinel-1.",
        )
        self.add_number(
            "SLANT_RANGE",
            "Slant range (m)",
            "From the sensor to the scene's centre. Needed with 'bperp', unless the table has it.",
        )
        self.add_number(
            "INCIDENCE",
            "Incidence angle (degrees)",
            "From the vertical, at the scene's centre. Needed with 'bperp' and to geocode, unless "
            "the table has it.",
        )
        self.add_choice(
            "SURFACE",
            "Heights count from",
            "DEM if the terrain's phase was removed from the images, Ellipsoid if only the flat "
            "earth's. Only geocoding needs it.",
            SURFACES,
            advanced=True,
        )
        self._define_advanced()
        self.add_mirror_and_outputs()

    def _define_advanced(self) -> None:
        for name, (_, label, text) in GEOMETRY.items():
            raster = QgsProcessingParameterRasterLayer(name, label, optional=True)
            self.add(raster, f"{text} For geocoding; on the images' grid.", advanced=True)
        self.add_number(
            "LOOK_AZIMUTH",
            "Look direction (degrees)",
            "From the sensor to the scene, clockwise from north: the heading plus 90 for a "
            "right-looking radar. Needed to geocode images that are map-projected.",
            advanced=True,
        )
        self.add(
            QgsProcessingParameterString("VERTICAL_DATUM", "Vertical datum", optional=True),
            "What the height raster counts from, such as WGS 84 ellipsoid or EGM96. It is "
            "recorded with geocoded points, not converted.",
            advanced=True,
        )
        self.add_choice(
            "CONJUGATION",
            "Interferograms are",
            "For a table of interferograms. SNAP, ISCE, GAMMA and Doris write the first.",
            CONJUGATIONS,
            advanced=True,
        )
        self.add_flag(
            "NEGATE_PHASE",
            "Negate the flattening phase",
            "The phase in 'phase_file' is added to an image and subtracted from an "
            "interferogram. This does the opposite.",
            advanced=True,
        )

    def execute(self, job: Job) -> None:
        table, choices = job.table("TABLE"), Choices(mirror=job.flag("MIRROR"))
        self.write(job, *build_stack(table, _supplement(job), choices, job.monitor))


def _supplement(job: Job) -> Supplement:
    layers = job.layers.get("LAYERS", [])
    if job.is_set("LAYERS") and not layers:
        raise SartomoError("QGIS cannot open the rasters in LAYERS. Check their paths.")
    return Supplement(
        [Layer(layer.name, layer.source) for layer in layers],
        job.optional_number("WAVELENGTH"),
        job.optional_number("SLANT_RANGE"),
        job.optional_number("INCIDENCE"),
        job.optional_number("LOOK_AZIMUTH"),
        {
            field: job.raster_path(name)
            for name, (field, *_) in GEOMETRY.items()
            if job.is_set(name)
        },
        job.choice("SURFACE"),
        job.text("VERTICAL_DATUM").strip() or "Unknown",
        job.choice("CONJUGATION"),
        job.flag("NEGATE_PHASE"),
    )
