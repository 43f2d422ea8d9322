"""The demo: a simulated city goes through the real qgis_process, into build/demo/."""

from __future__ import annotations

import shlex
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import BoundaryNorm, LinearSegmentedColormap
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from osgeo import gdal
from qgis.core import (
    QgsApplication,
    QgsCoordinateTransform,
    QgsProject,
    QgsRasterLayer,
    QgsReferencedRectangle,
    QgsVectorLayer,
)

from sartomo.processing_provider.algorithms.prepare.simulatestack import DEMO
from sartomo.processing_provider.styles.buildings import style_buildings
from sartomo.processing_provider.styles.layer_styles import STOREYS, VIRIDIS
from sartomo.processing_provider.styles.view3d import style_geocoded
from sartomo.stack.points.chunks import X, Y, Z
from sartomo.stack.points.reader import PointFile

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / "build" / "demo"
STEPS = {
    "simulatestack": (
        " ".join(f"{name}={value}" for name, value in DEMO.items())
        + " OUTPUT=stack.tif AMPLITUDE=radar.tif TRUTH=truth.gpkg FOOTPRINTS=footprints.gpkg"
    ),
    "reconstruct": (
        "INPUT=stack.tif TIMESERIES=true OUTPUT=points.gpkg CALIBRATED=calibrated.tif "
        "AMPLITUDE=amplitude.tif REPORT=report.html"
    ),
    "validate": (
        "ESTIMATES=points.gpkg TRUTH=truth.gpkg DOUBLES=true OUTPUT=matches.gpkg "
        "REPORT=validation.html"
    ),
    "buildingheights": "INPUT=points.gpkg FOOTPRINTS=footprints.gpkg OUTPUT=buildings.gpkg",
}
RESULTS = {
    "demo.png": "the radar's view, its scatterers in 3-D, and the buildings",
    "demo.qgz": "the QGIS project; choose View, New 3D Map View",
    "report.html": "the verdict, and what each step found",
    "validation.html": "the scatterers' heights against the truth",
}


def run(algorithm: str, parameters: str) -> None:
    arguments = ["run", f"sartomo:{algorithm}", "--", *parameters.split()]
    print(f"\n$ qgis_process {shlex.join(arguments)}", flush=True)
    script = ROOT / "scripts" / "qgis_process.sh"
    if subprocess.run(["bash", str(script), *arguments], cwd=FOLDER).returncode:
        raise SystemExit(f"The demo stopped at {algorithm}.")


def save_project(points: QgsVectorLayer, buildings: QgsVectorLayer) -> None:
    # A file opens with its default style alone, and here without its 3-D part.
    style_geocoded(points)
    style_buildings(buildings)
    amplitude = QgsRasterLayer(str(FOLDER / "amplitude.tif"), "Radar image")
    errors = QgsVectorLayer(str(FOLDER / "matches.gpkg"), "Height errors")
    stack = QgsRasterLayer(str(FOLDER / "calibrated.tif"), "Calibrated stack")
    project = QgsProject()
    project.setCrs(points.crs())
    for layer in (stack, errors, amplitude, buildings, points):
        project.addMapLayer(layer, False)
        node = project.layerTreeRoot().insertLayer(0, layer)
        node.setItemVisibilityChecked(layer not in (stack, errors))
    view = QgsReferencedRectangle(amplitude.extent(), points.crs())
    project.viewSettings().setDefaultViewExtent(view)
    if not project.write(str(FOLDER / "demo.qgz")):
        raise SystemExit(project.error())


def blocks(buildings: QgsVectorLayer, crs: Any) -> Iterator[tuple[np.ndarray, float]]:
    """The corners (4, 3) of each wall and roof, and their building's height."""
    transform = QgsCoordinateTransform(buildings.crs(), crs, QgsProject.instance())
    for building in buildings.getFeatures('"bld_height" IS NOT NULL'):
        ring = np.array(
            [list(transform.transform(v.x(), v.y())) for v in building.geometry().vertices()]
        )
        ground, height = building["ground"], building["bld_height"]
        foot, top = (np.insert(ring, 2, level, axis=1) for level in (ground, ground + height))
        yield top[:-1], height
        for wall in np.stack([foot[:-1], foot[1:], top[1:], top[:-1]], axis=1):
            yield wall, height


def save_picture(crs: Any, buildings: QgsVectorLayer) -> None:
    chunks = list(PointFile(FOLDER / "points.gpkg").chunks(["height_agl"], coordinates=True))
    *places, above = (np.concatenate([c[name] for c in chunks]) for name in (X, Y, Z, "height_agl"))
    amplitude = gdal.Open(str(FOLDER / "radar.tif")).ReadAsArray()
    colours = LinearSegmentedColormap.from_list("heights", VIRIDIS)
    classes = BoundaryNorm(STOREYS[:-2], colours.N, extend="both")

    figure = Figure(figsize=(15, 4.6), dpi=110)
    radar = figure.add_axes([0.01, 0.1, 0.27, 0.75])
    radar.imshow(amplitude, cmap="gray", vmax=np.percentile(amplitude, 99))
    cloud, city = (figure.add_axes([left, -0.05, 0.34, 1], projection="3d") for left in (0.28, 0.6))
    dots = cloud.scatter(*places, s=2, c=above, cmap=colours, norm=classes, depthshade=False, lw=0)
    faces, heights = (np.array(each) for each in zip(*blocks(buildings, crs)))
    city.add_collection3d(
        Poly3DCollection(faces, facecolors=colours(classes(heights)), edgecolors="0.2", lw=0.4)
    )
    low, high = np.percentile(places, [0.05, 99.95], axis=1)
    for axes in (cloud, city):
        axes.set(**dict(zip(("xlim", "ylim", "zlim"), zip(low, high))))
        axes.set_box_aspect(high - low, zoom=1.3)
        axes.view_init(26, -35)
        axes.patch.set_visible(False)
    errors = [f["bld_height"] - f["true_height"] for f in buildings.getFeatures('"bld_height" > 0')]
    for axes, middle, title in (
        (radar, 0.145, "The simulated radar image"),
        (cloud, 0.45, f"{len(above):,} scatterers in 3-D"),
        (
            city,
            0.77,
            f"{len(errors)} buildings, {np.mean(np.square(errors)) ** 0.5:.1f} m off (RMS)",
        ),
    ):
        axes.set_axis_off()
        figure.text(middle, 0.91, title, ha="center", size="x-large")
    bar = figure.add_axes([0.945, 0.15, 0.01, 0.65])
    figure.colorbar(dots, cax=bar, label="Height above ground (m)")
    figure.savefig(FOLDER / "demo.png")


def main() -> None:
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir(parents=True)
    for algorithm, parameters in STEPS.items():
        run(algorithm, parameters)
    application = QgsApplication([], False)
    application.initQgis()
    points = QgsVectorLayer(str(FOLDER / "points.gpkg"), "3-D points")
    buildings = QgsVectorLayer(str(FOLDER / "buildings.gpkg"), "Buildings")
    save_picture(points.crs(), buildings)
    save_project(points, buildings)
    application.exitQgis()
    print(f"\nIn {FOLDER}:")
    for name, content in RESULTS.items():
        print(f"  {name:18}{content}")


if __name__ == "__main__":
    main()
