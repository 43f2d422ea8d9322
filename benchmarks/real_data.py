"""Accuracy on the real stacks of Houston and Mexico City: `make real_data`."""

from __future__ import annotations

import csv
import datetime as dt
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal
from scipy.ndimage import uniform_filter
from scipy.spatial import cKDTree

import sartomo
from sartomo.benchmarks.pages import ROOT, markdown, publish
from sartomo.solvers.geometry.acquisitions import Acquisitions
from sartomo.solvers.inversion.scatterers import Table, joined
from sartomo.stack.monitor import Monitor
from sartomo.stack.points.reader import PointFile
from sartomo.stack.storage.grid import Grid
from sartomo.stack.storage.header import Header
from sartomo.stack.storage.stack import Stack
from sartomo.stack.storage.writer import write_stack

DATA = ROOT.parent / "shared" / "data"
WAVELENGTH = 0.05546576
# Sentinel-1's usual spread of baselines, 55 m, in rad/m.
KZ_SPREAD = 0.0234
COHERENT = 0.7
DRAWS = 8


def _read(path: Path) -> np.ndarray:
    return gdal.Open(str(path)).ReadAsArray()


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


class Houston:
    """Its source gives no baselines. So each draw makes some up, and puts known heights on them."""

    def __init__(self, data: Path = DATA) -> None:
        self.images = _read(data / "houston" / "slc.tif").astype(np.complex64)
        rows = _rows(data / "houston" / "dates.csv")
        self.dates = [dt.date.fromisoformat(row["date"]) for row in rows]
        phasors = self.images / np.maximum(np.abs(self.images), 1e-9)
        calm = np.ones(1)
        for trust in (1, 0):
            # The atmosphere is what the other pixels within 500 m share.
            voters = phasors * (trust or np.abs(calm.mean(axis=0)) ** 4)
            sums = [121 * uniform_filter(part, (1, 11, 11)) for part in (voters.real, voters.imag)]
            calm = phasors * np.exp(-1j * np.angle(sums[0] + 1j * sums[1] - voters))
        self.is_coherent = np.abs(calm.mean(axis=0)) > COHERENT
        # (dates, looks), with their own noise, drift and motion.
        self.series = (calm * np.abs(self.images))[:, self.is_coherent]

    def _invert(self, values: np.ndarray, kz: np.ndarray, **settings: Any) -> Table:
        settings = {"dates": self.dates, "wavelength": WAVELENGTH, "motion": "Linear", **settings}
        return sartomo.invert(values, kz, **settings)

    def singles(self, seed: int, **settings: Any) -> dict[str, float]:
        rng, looks = np.random.default_rng(seed), self.series.shape[1]
        kz, truth = rng.normal(0, KZ_SPREAD, len(self.dates)), rng.uniform(0, 30, looks)
        values = self.series * np.exp(1j * np.outer(kz, truth))
        table = self._invert(values, kz, **settings)
        alone = table["scatterers"] == 1
        errors = table["height"][alone] - truth[table["look"][alone]]
        return {
            "ghosts": 100 * np.count_nonzero(table["rank"] == 2) / looks,
            "covered": 100 * float(np.mean(np.abs(errors) < 1.96 * table["h_stdev"][alone])),
            "nmad": _nmad(errors),
            "plain": _nmad(self._plain_heights(values, kz) - truth),
        }

    def _plain_heights(self, values: np.ndarray, kz: np.ndarray) -> np.ndarray:
        """The unweighted fit of a height and a velocity, on a fine grid."""
        years = np.array([date.toordinal() for date in self.dates]) / 365.25
        heights, rates = np.meshgrid(np.arange(-15, 45, 0.25), np.arange(-1, 1, 0.04))
        phases = np.outer(heights, kz) + np.outer(rates, years - years.mean())
        return heights.ravel()[np.abs(np.exp(-1j * phases).astype("c8") @ values).argmax(axis=0)]

    def doubles(self, seed: int, share: float, **settings: Any) -> float:
        """The percentage found, of sums of two real looks that are `share` × Rayleigh apart."""
        rng, looks = np.random.default_rng(seed), self.series.shape[1]
        kz = rng.normal(0, KZ_SPREAD, len(self.dates))
        rayleigh = 2 * np.pi / np.ptp(kz)
        truth = rng.uniform(-10, 10, looks) + np.array([[0], [share * rayleigh]])
        each = self.series / np.abs(self.series).mean(axis=0)
        each = np.stack([each, each[:, rng.permutation(looks)] * np.exp(7j * rng.random(looks))], 1)
        values = (each * np.exp(1j * kz[:, None, None] * truth)).sum(axis=1)
        table = self._invert(values, kz, **settings)
        two = table["scatterers"] == 2
        errors = np.sort(table["height"][two].reshape(-1, 2)) - truth.T[table["look"][two][::2]]
        return 100 * np.count_nonzero((np.abs(errors) < rayleigh / 4).all(axis=1)) / looks

    def whole_job(self, seed: int, folder: Path) -> dict[str, Any]:
        """Of the coherent looks, from the images as they are."""
        rng, shape = np.random.default_rng(seed), self.is_coherent.shape
        kz = rng.normal(0, KZ_SPREAD, len(self.dates))
        truth = rng.uniform(0, 30, shape) * (rng.random(shape) < 0.5)
        values = (self.images * np.exp(1j * kz[:, None, None] * truth)).astype(np.complex64)
        header = Header(Acquisitions(kz, self.dates, WAVELENGTH))
        stack = Stack(header, Grid(*shape), lambda window: values[(..., *window.slices)])
        source = write_stack(stack, folder / "houston.tif", Monitor()).path
        counts, heights, verdict = _reconstruct(source, folder, shape, "height")
        places = np.argwhere(self.is_coherent & (counts == 1))
        errors = (heights - truth)[tuple(places.T)]
        errors -= np.median(errors[cKDTree(places).query(places, 25)[1]], axis=1)
        found = np.count_nonzero(np.abs(errors) < 2 * np.pi / np.ptp(kz) / 4)
        return {
            "found": 100 * found / self.series.shape[1],
            "ghosts": 100 * float(np.mean(counts[self.is_coherent] > 1)),
            "verdict": verdict,
        }


def _nmad(errors: np.ndarray) -> float:
    return float(1.4826 * np.median(np.abs(errors - np.median(errors))))


def _reconstruct(source: Any, folder: Path, shape: tuple[int, ...], *fields: str) -> list[Any]:
    """Each pixel's number of points, a raster for each field, and the verdict."""
    results = sartomo.reconstruct(source, folder / "points.gpkg", quiet=True)
    points = joined(list(PointFile(results["OUTPUT"]).chunks(["row", "col", *fields])))
    pixels = points["row"].astype(int), points["col"].astype(int)
    counts, *rasters = np.zeros((1 + len(fields), *shape))
    np.add.at(counts, pixels, 1)
    for raster, field in zip(rasters, fields):
        raster[pixels] = points[field]
    return [counts, *rasters, results["VERDICT"]]


def mexico(folder: Path, data: Path = DATA) -> dict[str, Any]:
    """Against each pixel's least-squares slope of the unwrapped phases, and PyRate's heights."""
    table = data / "mexico" / "pairs.csv"
    pairs = _rows(table)
    phases = np.array([_read(table.with_name(pair["file"])) for pair in pairs])
    spans = [np.datetime64(pair["secondary"]) - np.datetime64(pair["reference"]) for pair in pairs]
    years, whole = np.array(spans).astype(float) / 365.25, phases.all(axis=0)
    expected = -np.tensordot(years, phases, 1) / (years @ years) * 1000 * WAVELENGTH / (4 * np.pi)
    fields = "height", "velocity"
    counts, heights, velocities, verdict = _reconstruct(table, folder, whole.shape, *fields)
    theirs = _read(table.with_name("pyrate_dem_error.tif"))
    alone = whole & (counts == 1)
    both = alone & np.isfinite(theirs)
    return {
        "found": 100 * float(alone.sum() / whole.sum()),
        "slope": float(np.polyfit(expected[alone], velocities[alone], 1)[0]),
        "correlation": float(np.corrcoef(heights[both], theirs[both])[0, 1]),
        "verdict": verdict,
    }


def main() -> None:
    houston, rows = Houston(), []
    for label, settings in (("Default", {}), ("`IDEAL_SCATTERERS`", {"ideal_scatterers": True})):
        runs = [houston.singles(seed, **settings) for seed in range(DRAWS)]
        mean = {key: np.mean([run[key] for run in runs]) for key in runs[0]}
        ratios = [run["nmad"] / run["plain"] for run in runs]
        doubles = [[houston.doubles(n, gap, **settings) for n in range(DRAWS)] for gap in (0.6, 1)]
        rows.append(
            [
                label,
                f"{mean['ghosts']:.2f}",
                f"{mean['covered']:.0f}",
                f"{mean['nmad']:.1f}",
                f"{np.mean(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})",
                *(f"{np.mean(found):.0f}" for found in doubles),
            ]
        )
    header = ["", "Ghosts, %", "Covered, %", "NMAD, m", "Over a plain fit's"]
    header += ["Doubles found at 0.6 ×, %", "At 1 ×, %"]
    publish("accuracy.md", "houston", markdown(header, rows))
    with tempfile.TemporaryDirectory() as folder:
        scene, city = houston.whole_job(0, Path(folder)), mexico(Path(folder))
    rows = [
        [
            f"Houston, its {houston.series.shape[1]:,} coherent looks",
            f"{scene['found']:.1f}",
            f"{scene['ghosts']:.2f} % are split in two.",
            scene["verdict"],
        ],
        [
            "Mexico City, the pixels with all pairs",
            f"{city['found']:.1f}",
            f"Velocities follow the unwrapped phases with a slope of {city['slope']:.2f}. Heights "
            f"correlate with PyRate's at {city['correlation']:.2f}.",
            city["verdict"],
        ],
    ]
    publish("accuracy.md", "whole job", markdown(["Stack", "Found, %", "", "Verdict"], rows))


if __name__ == "__main__":
    main()
