"""sartomo:importstack"""

from __future__ import annotations

import datetime as dt
import re

from qgis.core import (
    QgsProcessingParameterExtent,
    QgsProcessingParameterFile,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
)

from ....solvers.errors import SartomoError
from ....stack.sources.choices import AUTO, POLARISATIONS, REPEAT_PASS, SINGLE_PASS, Choices
from ....stack.sources.description import DEM, ELLIPSOID, NONE
from ....stack.sources.formats import import_stack
from ....stack.tables.dates import readings
from ...base.job import Job
from ...base.stack_maker import StackMaker, extent_of


class ImportStack(StackMaker):
    """Turns coregistered radar images, as a mission publishes them or a SAR processor wrote them,
    into a stack: the one raster that the other algorithms read. Dates, baselines and positions
    come from the files.

    It recognises OPERA CSLC-S1, NISAR GSLC and BIOMASS L1c downloads; SNAP's .dim products, its
    StaMPS export and snap2stamps; GAMMA; ISCE2's topsStack and stripmapStack; MiaplPy's
    slcStack.h5 and MintPy's ifgramStack.h5; and LiCSAR. For other rasters, use Build stack.

    A stack in radar geometry does not overlay a map; Geocode later places the results. Complex
    rasters draw blank in QGIS, so look at the mean amplitude. Keep the file that ends in
    .geometry.tif beside the stack.

    The log says what was found and what was assumed, and the advanced parameters override each
    assumption. If buildings later point downward, import again with Mirror heights.
    """

    NAME, TITLE, GROUP = "importstack", "Import stack", "prepare"

    def define(self) -> None:
        label = "Folder of images, or a main file in it"
        self.add(
            # QGIS's own filter, *.*, would refuse folders and SLC_tab.
            QgsProcessingParameterFile("INPUT", label, fileFilter="All files (*)"),
            "Such as one date's .h5 file, a .dim file, an .rslc or .slc image, or SLC_tab. To give "
            "a folder, type or drop its path.",
        )
        self.add(
            QgsProcessingParameterExtent("EXTENT", "Area to import", optional=True),
            "An area on the map, in any CRS; a few kilometres are a good start. Without a CRS, "
            "an area on the amplitude layer of an earlier import.",
        )
        self.add(
            QgsProcessingParameterRasterLayer("DEM", "Terrain heights (DEM)", optional=True),
            "For OPERA and NISAR, whose files lack the heights that they were made with. Without "
            "it, heights are only known above the terrain. In any CRS.",
        )
        self.add(
            QgsProcessingParameterString("EXCLUDE", "Dates to leave out", optional=True),
            "Such as 2016-06-02, 2016-08-13. Their images are not read.",
        )
        self._define_advanced()
        self.add_mirror_and_outputs()

    def _define_advanced(self) -> None:
        self.add_choice(
            "FLATTEN",
            "Heights count from",
            "With DEM, heights are above the terrain model that the processor used, which suits "
            "hilly ground. Auto takes the ellipsoid for a processor's images in radar geometry, "
            "and the DEM for downloaded products and for phases without amplitudes.",
            (ELLIPSOID, DEM, AUTO),
            AUTO,
            advanced=True,
        )
        self.add_choice(
            "POLARISATION",
            "Polarisation",
            "For files that have several. Auto takes the first in this list that is there.",
            (AUTO, *POLARISATIONS),
            advanced=True,
        )
        self.add_flag(
            "OWN_CALIBRATION",
            "Apply BIOMASS's phase calibration",
            "Removes the phase of the ground as ESA estimated it, and with it what blurs a "
            "tomogram. Heights then count from that ground.",
            advanced=True,
        )
        needed = "Only for ISCE2's stripmapStack, whose files do not give it in a safe form."
        self.add_number("WAVELENGTH", "Wavelength (m)", needed, minimum=0, advanced=True)
        self.add_number(
            "SLANT_RANGE",
            "Slant range (m)",
            f"From the sensor to the centre of the uncropped scene. {needed}",
            minimum=0,
            advanced=True,
        )
        self.add_choice(
            "FLATTENED",
            "The input is already flattened to",
            "Which phase the processor has removed: none, the flat earth's, or the terrain's too.",
            (AUTO, NONE, ELLIPSOID, DEM),
            advanced=True,
        )
        self.add_choice(
            "PATH_FACTOR",
            "Path factor",
            "Repeat pass (4π): each image has its own transmitter. Single pass (2π): the "
            "reference's antenna transmits for all. Auto also knows SNAP's bistatic pairs.",
            (AUTO, REPEAT_PASS, SINGLE_PASS),
            advanced=True,
        )
        self.add_flag(
            "CONJUGATE",
            "Conjugate the input",
            "For files whose phase runs opposite to their processor's convention.",
            advanced=True,
        )

    def execute(self, job: Job) -> None:
        choices = Choices(
            job.choice("FLATTEN"),
            job.choice("POLARISATION"),
            _dates(job.text("EXCLUDE")),
            job.optional_number("WAVELENGTH"),
            job.optional_number("SLANT_RANGE"),
            job.choice("FLATTENED"),
            job.choice("PATH_FACTOR"),
            job.flag("CONJUGATE"),
            job.flag("MIRROR"),
            extent_of(job),
            job.raster_path("DEM") if job.is_set("DEM") else None,
            job.flag("OWN_CALIBRATION"),
        )
        self.write(job, *import_stack(job.value("File", "INPUT"), choices, job.monitor))


def _dates(text: str) -> set[dt.date]:
    dates: set[dt.date] = set()
    for word in re.findall(r"[^\s,;]+", text):
        meanings = set(readings(word).values())
        if len(meanings) != 1:
            cause = "is ambiguous" if meanings else "is not a date"
            raise SartomoError(f"'{word}' in EXCLUDE {cause}. Write dates as 2016-06-14.")
        dates |= meanings
    return dates
