"""Each image's vertical wavenumber, from whatever the table gives."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....solvers.errors import SartomoError
from ...monitor import Monitor
from ...storage.fields import Field
from ...storage.grid import Grid
from ..reading.catalogue import Bands
from ..viewing.ready_made import PairNetwork, gapless
from .listing import Listing
from .radar import Radar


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
        network = PairNetwork(pairs, len(listing.dates))
        values, own_kz = network.checked(listing.per_band(column), listing.error, monitor)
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
    centre, filled = gapless(
        rasters, grid, lambda band: listing.error(band, "the kz raster is all but empty. Check it")
    )
    if listing.pairs is None:
        return Wavenumbers(centre, filled, True)
    network = PairNetwork(listing.pairs, len(listing.dates))
    values, own_kz = network.checked(centre, listing.error, monitor)
    return Wavenumbers(values, lambda window: network.solve(filled(window)), own_kz)
