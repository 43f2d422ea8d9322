"""The tables of docs/buildings.md: accuracy on made-up towns, and the tools at scale.

It needs 2 GB in the temporary folder. With the argument `accuracy` it stops after the first table.
"""

from __future__ import annotations

import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import ogr

from sartomo.benchmarks.pages import hardware, markdown, publish
from sartomo.benchmarks.processes import qgis_process
from sartomo.solvers.terrain.buildings import building_heights
from sartomo.solvers.terrain.outlines import Outlines
from sartomo.stack.points.writer import create_points
from sartomo.stack.storage.projection import system
from sartomo.tests.clouds import as_cloud, town

SEEDS = range(100, 110)
TOWNS: dict[str, dict[str, Any]] = {
    "40 on the facade, 10 on the roof": {},
    "12 and 3": {"on_facade": 12, "on_roof": 3, "on_ground": 8},
    "100 and none": {"on_facade": 100, "on_roof": 0},
    "40 and none": {"on_roof": 0},
    "40 and 10, on hills with slopes of 20 to 35 %": {"hills": 15, "slope": 0.2},
    "40 and 10, around a hall of 200 m": {"hall": 200},
    "40 and 10, with a shift of 6 m": {"shift": 6},
    "40 and 10, with 10 % outliers": {"outliers": 0.1},
    "40 and 10, with 3 m of noise": {"noise": 3},
}
CRS, ORIGIN = "EPSG:32632", 500_000 + 5_300_000j


def accuracy(kind: dict[str, Any]) -> list[str]:
    errors, stdevs, grounds = [], [], []
    for seed in SEEDS:
        made = town(seed, **kind)
        cloud, places = as_cloud(*made.xyz), np.random.default_rng(seed).uniform(0, 600, (2, 1000))
        outlines = Outlines((number, [ring]) for number, ring in enumerate(made.corners))
        found = building_heights(cloud, outlines, len(made.corners), lambda _: None)[0]
        errors += list(found.height - made.tallness)
        stdevs += list(found.stdev)
        grounds += list(cloud.ground(*places) - made.terrain(places[0] + 1j * places[1]))
    known = np.isfinite(errors)
    error, stdev = np.array(errors)[known], np.array(stdevs)[known]
    return [
        f"{100 * known.mean():.0f} %",
        f"{np.sqrt(np.mean(error**2)):.1f} m",
        f"{100 * np.mean(np.abs(error) < 1.96 * stdev):.0f} %",
        f"{np.sqrt(np.mean(np.square(grounds))):.1f} m",
    ]


def write_city(folder: Path) -> tuple[int, int]:
    """Points with twelve fields, and footprints. Gives the number of each."""
    made = town(1, lots=317, lot=35, slope=0.01, on_ground=13, on_facade=32, on_roof=8)
    names = ["h_stdev", *(f"field_{number}" for number in range(11))]
    with create_points(folder / "points.gpkg", dict.fromkeys(names, float), CRS) as writer:
        for part in np.array_split(np.argsort(made.place.imag // 200, kind="stable"), 100):
            place, columns = (
                made.place[part] + ORIGIN,
                dict.fromkeys(names, np.full(len(part), 0.8)),
            )
            writer.add_points(place.real, place.imag, made.z[part], columns)
    package = ogr.GetDriverByName("GPKG").CreateDataSource(str(folder / "footprints.gpkg"))
    layer = package.CreateLayer("footprints", system(CRS), ogr.wkbPolygon)
    layer.StartTransaction()
    for ring in made.corners[:, [0, 1, 2, 3, 0]] + ORIGIN:
        feature, text = ogr.Feature(layer.GetLayerDefn()), [f"{p.real} {p.imag}" for p in ring]
        feature.SetGeometry(ogr.CreateGeometryFromWkt(f"POLYGON(({', '.join(text)}))"))
        layer.CreateFeature(feature)
    layer.CommitTransaction()
    return len(made.z), len(made.corners)


def scale(folder: Path) -> str:
    # Apart, since a process's peak memory passes to those that it starts.
    with ProcessPoolExecutor(1) as pool:
        points, buildings = pool.submit(write_city, folder).result()
    tools = {
        "buildingheights": {"FOOTPRINTS": folder / "footprints.gpkg", "OUTPUT": folder / "b.gpkg"},
        "surface": {"OUTPUT": folder / "top.tif", "GROUND": folder / "ground.tif"},
        "exportlas": {"OUTPUT": folder / "cloud.las"},
    }
    rows = []
    for name, parameters in tools.items():
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        usage = qgis_process(name, INPUT=folder / "points.gpkg", **parameters)
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        rows.append([f"`{name}`", f"{seconds:.0f} s", f"{round(usage.megabytes, -1):.0f} MB"])
    size = f"{points / 1e6:.1f} million points, {round(buildings, -3):,} footprints"
    return f"{markdown([size, 'CPU time', 'Peak memory'], rows)}\nMeasured on: {hardware()}.\n"


def main() -> None:
    header = ["Points a building", "With a height", "RMSE", "Within 95 % error bars", "Ground RMSE"]
    rows = [[name, *accuracy(kind)] for name, kind in TOWNS.items()]
    publish("buildings.md", "accuracy", markdown(header, rows))
    if sys.argv[1:] != ["accuracy"]:
        with tempfile.TemporaryDirectory() as name:
            publish("buildings.md", "scale", scale(Path(name)))


if __name__ == "__main__":
    main()
