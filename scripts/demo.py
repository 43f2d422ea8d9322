"""The demo: a simulated city goes through the real qgis_process, into build/demo/."""

from __future__ import annotations

import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from osgeo import gdal
from qgis.core import (
    QgsApplication,
    QgsProject,
    QgsRasterLayer,
    QgsReferencedRectangle,
    QgsVectorLayer,
)

from sartomo.processing_provider.styles.layer_styles import LAYOVER_COLOUR, style_amplitude
from sartomo.stack.storage.stack import open_stack

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / "build" / "demo"
STEPS = {
    "simulatestack": (
        "ROWS=256 COLS=470 SNR=15 ATMOSPHERE=0.7 ATMOSPHERE_SCALE=200 SIDE_LOBES=true "
        "OUTPUT=stack.tif AMPLITUDE=amplitude.tif TRUTH=truth.gpkg"
    ),
    "stacktopoints": (
        "STACK=stack.tif calibrate:Calibrated=calibrated.tif calibrate:Report=calibration.html "
        "geocode:Points=points.gpkg"
    ),
    "validate": (
        "ESTIMATES=points.gpkg TRUTH=truth.gpkg DOUBLES=true REMOVE_OFFSET=true "
        "OUTPUT=matches.gpkg REPORT=validation.html"
    ),
}
RESULTS = {
    "demo.png": "the radar's view, and the buildings in 3-D",
    "demo.qgz": "the QGIS project; choose View, New 3D Map View",
    "calibration.html": "stable points, and coherence before and after",
    "validation.html": "heights against the truth; most of the error is long-wave atmosphere",
}


def run(algorithm: str, parameters: str) -> None:
    arguments = ["run", f"sartomo:{algorithm}", "--", *parameters.split()]
    print(f"\n$ qgis_process {shlex.join(arguments)}", flush=True)
    script = ROOT / "scripts" / "qgis_process.sh"
    if subprocess.run(["bash", str(script), *arguments], cwd=FOLDER).returncode:
        raise SystemExit(f"The demo stopped at {algorithm}.")


def amplitude_on_the_map(crs: str) -> str:
    """The simulated ground is nearly flat, so its corners place the whole image."""
    stack, path = open_stack(FOLDER / "stack.tif"), str(FOLDER / "amplitude_map.tif")
    x, y = (stack.fields[name](stack.grid.window)[0] for name in ("longitude", "latitude"))
    corners = [
        gdal.GCP(x[row, col], y[row, col], 0, col + 0.5, row + 0.5)
        for row in (0, stack.grid.rows - 1)
        for col in (0, stack.grid.cols - 1)
    ]
    source = str(FOLDER / "amplitude.tif")
    tied = gdal.Translate("", source, format="MEM", GCPs=corners, outputSRS="EPSG:4326")
    gdal.Warp(path, tied, dstSRS=crs, polynomialOrder=1, resampleAlg="bilinear")
    return path


def save_project(points: QgsVectorLayer) -> None:
    amplitude = QgsRasterLayer(amplitude_on_the_map(points.crs().authid()), "Mean amplitude")
    style_amplitude(amplitude)
    amplitude.renderer().setOpacity(0.3)
    errors = QgsVectorLayer(str(FOLDER / "matches.gpkg"), "Height errors")
    project = QgsProject()
    project.setCrs(points.crs())
    for layer in (amplitude, errors, points):
        project.addMapLayer(layer, False)
        project.layerTreeRoot().insertLayer(0, layer).setItemVisibilityChecked(layer is not errors)
    view = QgsReferencedRectangle(amplitude.extent(), points.crs())
    project.viewSettings().setDefaultViewExtent(view)
    if not project.write(str(FOLDER / "demo.qgz")):
        raise SystemExit(project.error())


def save_picture(points: QgsVectorLayer) -> None:
    features = list(points.getFeatures())
    row, col, count = np.array([[f["row"], f["col"], f["scatterers"]] for f in features]).T
    places = [feature.geometry().vertexAt(0) for feature in features]
    east, north, height = np.array([[p.x(), p.y(), p.z()] for p in places]).T
    amplitude = gdal.Open(str(FOLDER / "amplitude.tif")).ReadAsArray()

    figure = Figure(figsize=(15, 5.5), dpi=110)
    radar = figure.add_axes([0.045, 0.12, 0.38, 0.78])
    radar.imshow(amplitude, cmap="gray", vmax=np.percentile(amplitude, 99))
    style = {"facecolors": "none", "edgecolors": LAYOVER_COLOUR, "linewidths": 0.4}
    radar.scatter(col[count > 1], row[count > 1], 5, label="Two scatterers found", **style)
    radar.set(xlabel="Column (range)", ylabel="Row", title="The simulated radar image")
    radar.legend(loc="lower right")

    city = figure.add_axes([0.43, 0, 0.51, 1], projection="3d")
    low, high = np.percentile(height, [0.2, 99.8])
    colours = {"c": height, "vmin": low, "vmax": high, "depthshade": False, "linewidths": 0}
    dots = city.scatter(east - east.min(), north - north.min(), height, s=4, **colours)
    city.set_box_aspect((np.ptp(east), np.ptp(north), 1.5 * (high - low)), zoom=1.15)
    city.view_init(22, -62)
    city.locator_params(nbins=4)
    city.set(xlabel="East (m)", ylabel="North (m)", zlim=(low, high), zticks=[])
    figure.text(0.69, 0.86, f"{len(height):,} scatterers in 3-D", ha="center", size="large")
    figure.colorbar(dots, cax=figure.add_axes([0.94, 0.25, 0.012, 0.5]), label="Height (m)")
    figure.savefig(FOLDER / "demo.png")


def main() -> None:
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir(parents=True)
    for algorithm, parameters in STEPS.items():
        run(algorithm, parameters)
    application = QgsApplication([], False)
    application.initQgis()
    points = QgsVectorLayer(str(FOLDER / "points.gpkg"), "3-D points")
    save_picture(points)
    save_project(points)
    application.exitQgis()
    print(f"\nIn {FOLDER}:")
    for name, content in RESULTS.items():
        print(f"  {name:18}{content}")


if __name__ == "__main__":
    main()
