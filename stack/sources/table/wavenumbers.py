"""Each image's vertical wavenumber, from whatever the table gives."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....solvers.errors import SartomoError
from ....solvers.geometry.graph import Graph
from ...monitor import Monitor
from ...storage.fields import Field, at_centre, on_nodes
from ...storage.grid import Grid, Window
from ..reading.catalogue import Bands
from .listing import Listing
from .radar import Radar

# Pair baselines must add up round every loop, to this share of the largest one.
CLOSURE_WARNING, CLOSURE_LIMIT = 0.02, 0.2


class Wavenumbers(NamedTuple):
    """kz in rad/m at the scene's centre and, if it varies, everywhere. See `Header.own_kz`."""

    centre: np.ndarray
    field: Field | None
    own_kz: bool


def from_columns(listing: Listing, radar: Radar, monitor: Monitor) -> Wavenumbers:
    table, pairs = listing.table, listing.pairs
    options = [(column, True) for column in ("kz", "bperp") if listing.has_own(column)]
    if pairs:
        options += [(column, False) for column in ("kz", "dkz", "bperp") if table.has(column)]
    if not options:
        raise SartomoError(
            f"{table.source} has no baselines. Its columns are {', '.join(table.header[:12])[:300]}"
            ". Add 'bperp' (m), 'kz' (rad/m) or 'kz_file'."
        )
    column, own_kz = options[0]
    if len(options) > 1:
        monitor.info(f"The table gives baselines in several ways; '{column}' is used.")
    if pairs is None or own_kz:
        values = listing.per_image(column)
    else:
        network = _Network(pairs, len(listing.dates))
        values, own_kz = network.checked(listing.per_band(column), listing, monitor)
    if column == "bperp":
        # Such an image's path runs half from one antenna and half to the other.
        for receiver, transmitter in listing.transmitters.items():
            values[receiver] = (values[receiver] + values[transmitter]) / 2
        if listing.transmitters:
            monitor.info(f"Half the path factor within {len(listing.transmitters)} bistatic pairs.")
        values = values * radar.kz_per_baseline()
    return Wavenumbers(values, None, own_kz)


def from_rasters(listing: Listing, rasters: Bands, grid: Grid, monitor: Monitor) -> Wavenumbers:
    """`rasters` has a layer per band. Its gaps are filled with the value at the centre."""
    centre = _central(rasters, grid, listing.rows, listing)

    def filled(window: Window) -> np.ndarray:
        values = rasters(window)
        return np.where(np.isnan(values), centre[:, None, None], values)

    if listing.pairs is None:
        return Wavenumbers(centre, filled, True)
    network = _Network(listing.pairs, len(listing.dates))
    values, own_kz = network.checked(centre, listing, monitor)
    return Wavenumbers(values, lambda window: network.solve(filled(window)), own_kz)


def _central(rasters: Bands, grid: Grid, rows: Sequence[int], listing: Listing) -> np.ndarray:
    """Each layer's value at the centre, or else at the nearest node where all have one."""
    centre = at_centre(rasters, grid.window)
    if np.isfinite(centre).all():
        return centre
    nodes = on_nodes(rasters, grid, 33, 33)
    distance = np.hypot(nodes.rows[:, None] - grid.rows / 2, nodes.cols - grid.cols / 2).ravel()
    values = nodes.values.reshape(len(centre), -1)
    best = values[:, np.lexsort([distance, np.isnan(values).sum(axis=0)])[0]]
    for band in np.flatnonzero(np.isnan(best))[:1]:
        raise listing.table.error(rows[band], "the kz raster is all but empty. Check it")
    return best


class _Network:
    """Least-squares values of the images from differences within pairs."""

    def __init__(self, pairs: Graph, images: int) -> None:
        self._pairs = pairs
        laplacian = np.zeros((images, images))
        np.add.at(laplacian, (pairs.reference, pairs.secondary), -1)
        laplacian += laplacian.T.copy()
        laplacian -= np.diag(laplacian.sum(axis=1))
        # Differences leave a constant free in each connected part: its first image is 0.
        self._firsts = np.unique(pairs.parts(images), return_index=True)[1]
        laplacian[self._firsts, self._firsts] += 1
        self._inverse = np.linalg.inv(laplacian)

    def solve(self, differences: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(self._inverse), *differences.shape[1:]))
        for (reference, secondary), difference in zip(self._pairs.pairs, differences):
            sums[secondary] += difference
            sums[reference] -= difference
        return np.tensordot(self._inverse, sums, 1)

    def checked(
        self, differences: np.ndarray, listing: Listing, monitor: Monitor
    ) -> tuple[np.ndarray, bool]:
        """The images' values, and whether the pairs connect them all."""
        values = self.solve(differences)
        misfit = np.abs(self._pairs.differences(values) - differences)
        share = misfit.max() / (np.abs(differences).max() or 1)
        if share > CLOSURE_WARNING:
            error = listing.table.error(
                listing.rows[misfit.argmax()],
                f"this pair's baseline disagrees with the others by {share:.0%} of the largest. "
                "Each must be secondary minus reference, with its sign",
            )
            if share > CLOSURE_LIMIT:
                raise error
            monitor.warn(str(error))
        if len(self._firsts) > 1:
            monitor.warn(
                f"The pairs fall into {len(self._firsts)} unconnected groups, so their baselines "
                "do not give each image's own kz, and only one scatterer per look is possible. To "
                "separate layover, add the columns 'reference_bperp' and 'secondary_bperp'."
            )
        return values, len(self._firsts) == 1
