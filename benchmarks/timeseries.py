"""The tables of docs/timeseries.md: simulated cities, Mexico City, and the time beside invert's."""

from __future__ import annotations

import csv
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal
from scipy.spatial import cKDTree

import sartomo
from sartomo.benchmarks.pages import ROOT, markdown, publish
from sartomo.solvers.inversion.scatterers import Table, joined, rows_of
from sartomo.solvers.inversion.settings import Settings
from sartomo.solvers.simulation.echoes import turning_points
from sartomo.stack.inversion.pixels import invert_pixels
from sartomo.stack.inversion.planning import inversion_for
from sartomo.stack.monitor import Monitor
from sartomo.stack.points.reader import PointFile
from sartomo.stack.steps.simulate import Scene, Simulation
from sartomo.stack.steps.timeseries import TimeSeries
from sartomo.stack.storage.stack import open_stack
from sartomo.stack.storage.writer import write_stack

MEXICO = ROOT.parent / "shared" / "data" / "mexico"
NEIGHBOURS = 25


def reconstruct(source: Path, folder: Path) -> tuple[Table, Any]:
    """The points with `series` (points, dates), and their calibrated stack."""
    made = sartomo.reconstruct(source, folder / "points.gpkg", timeseries=True, quiet=True)
    file = PointFile(made["OUTPUT"])
    dates = [name for name in file.fields if name.startswith("D2")]
    points = joined(list(file.chunks(["row", "col", "scatterers", "height", *dates])))
    points["series"] = np.column_stack([points.pop(name) for name in dates])
    points["first_date"] = np.concatenate([cells[:, 0] for cells, _ in file.cells(["first_date"])])
    return points, open_stack(made["CALIBRATED"])


def against_neighbours(points: Table, errors: np.ndarray) -> np.ndarray:
    """Less the median of the nearest singles, which is what the atmosphere leaves."""
    places, singles = np.column_stack([points["row"], points["col"]]), points["scatterers"] == 1
    nearest = cKDTree(places[singles]).query(places, NEIGHBOURS + 1)[1][:, 1:]
    return errors - np.nanmedian(errors[singles][nearest], axis=1)


def rms(values: np.ndarray) -> str:
    return f"{np.sqrt(np.nanmean(values**2)):.1f} mm"


def city(folder: Path, **effects: Any) -> tuple[Table, Table, Any]:
    """The points whose look has the right number of scatterers, their truth, and the stack."""
    simulation = Simulation(Scene(snr_db=15, glint=0.1, **effects))
    write_stack(simulation.stack(), folder / "city.tif", Monitor())
    points, stack = reconstruct(folder / "city.tif", folder)
    truth = joined(list(simulation.truth(Monitor())))
    ours, theirs = (
        np.column_stack(
            [1e3 * each[name] for name in ("row", "col", "scatterers")] + [each["height"]]
        )
        for each in (points, truth)
    )
    distance, nearest = cKDTree(theirs).query(ours)
    return rows_of(points, distance < 1e3), rows_of(truth, nearest[distance < 1e3]), stack


def simulated(folder: Path) -> list[list[str]]:
    points, truth, stack = city(folder, atmosphere=1, motion="Linear and thermal", subsidence=20)
    images = stack.header.acquisitions
    moved = np.outer(truth["velocity"], images.days / 365.25)
    moved += np.outer(truth["thermal"], images.temperatures)
    errors = against_neighbours(points, points["series"] - moved + moved[:, :1])
    singles, doubles = (rms(errors[points["scatterers"] == count]) for count in (1, 2))
    rows = [
        [
            "Buildings that sink and swing",
            f"Singles are {singles} off their neighbours, doubles {doubles}",
        ]
    ]

    points, truth, stack = city(folder, atmosphere=0.4, step=-5)
    at = stack.header.acquisitions.dates.index(turning_points(stack.header.acquisitions)[1])
    steps = np.mean(points["series"][:, at : at + 3] - points["series"][:, at - 3 : at], axis=1)
    step = np.nanmedian(steps[truth["step"] == 0]) - np.nanmedian(steps[truth["step"] != 0])
    rows.append(["A block drops 5 mm, in an atmosphere of 0.4 rad", f"It shows {step:.1f} mm"])

    points, truth, stack = city(folder, atmosphere=1, construction=0.3)
    texts = [date.isoformat() for date in stack.header.acquisitions.dates]
    found, true = (
        np.searchsorted(texts, each["first_date"].astype(str)) for each in (points, truth)
    )
    dated, wrong = np.mean(abs(found - true)[true > 0] <= 1), np.mean(found[true == 0] > 0)
    result = f"{dated:.0%} of the new are dated to one image, {wrong:.1%} of the old called new"
    return [*rows, ["30 % of the buildings are new", result.replace("%", " %")]]


def time_share(stack: Any, points: Table) -> str:
    inversion = inversion_for(stack, None, Settings())
    inversion.criterion()
    rows, cols = np.unique(np.array([points["row"], points["col"]], dtype=int), axis=1)
    start = time.process_time()
    table = invert_pixels(stack, inversion, rows, cols)
    middle = time.process_time()
    TimeSeries(stack, table, {}, Monitor())(table)
    return f"{(time.process_time() - middle) / (middle - start):.2f}"


def mexico(folder: Path) -> list[list[str]]:
    points, stack = reconstruct(MEXICO / "pairs.csv", folder)
    with (MEXICO / "pairs.csv").open() as file:
        pairs = list(csv.DictReader(file))
    phases = np.array([gdal.Open(str(MEXICO / pair["file"])).ReadAsArray() for pair in pairs])
    dates = [date.isoformat() for date in stack.header.acquisitions.dates]
    design = [[(day == p["secondary"]) - (day == p["reference"]) for day in dates] for p in pairs]
    points = rows_of(
        points, phases.all(axis=0)[points["row"].astype(int), points["col"].astype(int)]
    )
    reference = stack.header.calibration
    phases = (
        phases[:, points["row"].astype(int), points["col"].astype(int)]
        - phases[:, [reference["row"]], reference["col"]]
    )
    solved = np.linalg.lstsq(np.array(design, dtype=float)[:, 1:], phases, rcond=None)[0].T
    plain = np.insert(-solved * 1e3 * float(pairs[0]["wavelength"]) / (4 * np.pi), 0, 0, axis=1)
    errors, known = points["series"] - plain, np.isfinite(points["series"][:, -1])
    last = plain[known, -1], points["series"][known, -1]
    return [
        [
            "Pixels compared, and null values",
            f"{len(plain):,}; {100 * np.isnan(errors).mean():.1f} %",
        ],
        ["Range of the last date's displacement", f"{np.ptp(last[0]):.0f} mm"],
        [
            "Correlation and slope on the last date",
            f"{np.corrcoef(*last)[0, 1]:.3f}; {np.polyfit(*last, 1)[0]:.2f}",
        ],
        ["Difference over all dates (RMS)", rms(errors)],
        ["The same, against neighbours", rms(against_neighbours(points, errors))],
        ["Time, over that of inverting the same looks", time_share(stack, points)],
    ]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        publish("timeseries.md", "mexico", markdown(["Mexico City", ""], mexico(folder)))
        rows = simulated(folder)
        points, _, stack = city(folder, atmosphere=1)
        rows.append(
            [
                "A still city",
                f"The series take {time_share(stack, points)} times the inversion's time",
            ]
        )
        publish("timeseries.md", "simulated", markdown(["Scene", "Result"], rows))


if __name__ == "__main__":
    main()
