"""What the user should know of a calibration, in words."""

from __future__ import annotations

import numpy as np

from ...solvers.calibration.faults import hanging_depth
from ...solvers.calibration.network import MIN_POINTS, Network
from ...solvers.geometry.bounds import height_bound
from ...solvers.geometry.lengths import metres
from ...solvers.geometry.resolution import rayleigh
from ..monitor import DOUBTFUL, UNUSABLE, Monitor
from ..storage.fields import node_positions
from ..storage.grid import Window
from ..storage.stack import Stack
from .atmosphere import Atmosphere
from .brightness import Brightness, least_bands
from .candidates import COVERAGE, pixel_sides
from .reference import stable_noise

# Buildings are rarely as tall as this resolution (m), and fewer dates hardly tell two from one.
COARSE, FEW_IMAGES = 100.0, 10
# A place is poorly served if the nearest stable point is this many typical arcs away.
GAP, GAP_SHARE = 6, 0.1
LOW_COHERENCE = 0.6
# A share of the usual coherence.
WEAK_BAND = 0.6
INCOMPLETE_SHARE = 0.05
FEW_POINTS = 30
SURELY_MIRRORED = 4
TERMS = {"velocity": "steady motion", "seasonal": "a yearly swing", "thermal": "thermal motion"}


def judge_geometry(stack: Stack, monitor: Monitor) -> None:
    images, pairs = stack.header.acquisitions, stack.header.pairs
    width, count = rayleigh(images.kz), len(images)
    faults = [f"only {count} images"] * (count < FEW_IMAGES) + ["short baselines"] * (
        width > COARSE
    )
    if faults:
        monitor.find(
            f"With {' and '.join(faults)}, the stack gives the height of one bright scatterer "
            f"(10 dB) to about {metres(height_bound(images, 10, graph=pairs), 2)}, and parts two "
            f"in a pixel only if they are some {metres(width)} apart; add images"
            f"{' with longer baselines' if width > COARSE else ''} for more."
        )


def judge_heights(atmosphere: Atmosphere, monitor: Monitor) -> None:
    """Whether the network's scatterers stand on the ground or hang from it."""
    points, main = atmosphere.network.points, atmosphere.network.main
    heights, doubles = atmosphere.screens.parameters[:, 0], main & points.is_double
    position = np.concatenate([points.position[main], points.position[doubles]])
    if ragged := hanging_depth(position, np.r_[heights[main], (heights + points.gap)[doubles]]):
        bottom, top = ragged
        monitor.find(
            "Heights look like their mirror image, with scatterers that hang below the ground "
            f"(among neighbours the highest agree to {top:.1f} m and the lowest only to "
            f"{bottom:.1f} m); nothing was flipped, so make the stack again with MIRROR changed, "
            "or check the sign of the baselines and of the interferograms.",
            UNUSABLE if bottom > SURELY_MIRRORED * top else DOUBTFUL,
        )


def judge_reference(stack: Stack, atmosphere: Atmosphere, monitor: Monitor) -> None:
    network, index = atmosphere.network, atmosphere.reference
    points, (row, col) = network.points, atmosphere.pixel
    if np.count_nonzero(network.part == network.part[index]) >= MIN_POINTS:
        if points.is_double[index]:
            monitor.info(
                "The reference point holds two scatterers. The stronger is the reference, and the "
                f"other lies {metres(abs(points.gap[index]))} "
                f"{'above' if points.gap[index] > 0 else 'below'} it."
            )
        return
    noise, distance = (
        network.noise,
        np.linalg.norm(points.position - points.position[index], axis=1),
    )
    is_noisy = noise > np.median(noise[network.main])
    keys = distance, is_noisy, points.is_double, ~points.values.all(axis=1), ~network.main
    best = np.lexsort(keys)[0]
    x, y = stack.grid.centres(points.row[best], points.col[best])
    monitor.find(
        f"The reference point (row {row}, column {col}) is not stable, as its phases agree with no "
        "neighbour's, and it was used all the same, so heights and motion count from noise; take "
        f"the look at {x:.10g},{y:.10g} (row {points.row[best]}, column {points.col[best]}), whose "
        "phases do, or leave the point empty."
    )


def judge_lone_reference(brightness: Brightness, pixel: tuple[int, int], monitor: Monitor) -> None:
    """Where there is no network, only its amplitudes can speak for the point."""
    stack = brightness.stack
    noise = brightness.statistics(stack.read(Window(*pixel, 1, 1))).phase_noise[0, 0]
    # The steadiest of many looks of noise passes the usual limit.
    if noise > 0.6 * stable_noise(stack) or not stack.header.has_amplitudes:
        monitor.find(
            f"The reference point (row {pixel[0]}, column {pixel[1]}) is not stable as far as can "
            "be told, and no look near it could be proven so, which means that its errors pass to "
            "all heights; use a larger area with buildings or rock."
        )


def judge_screens(stack: Stack, atmosphere: Atmosphere, monitor: Monitor) -> None:
    network, screens = atmosphere.network, atmosphere.screens
    monitor.info(
        f"The network has {len(network.part):,} stable points, of which "
        f"{np.count_nonzero(network.points.is_double):,} are doubles, and "
        f"{np.count_nonzero(network.used):,} arcs. Their coherence is {screens.before.mean():.2f} "
        f"before and {screens.after.mean():.2f} after."
    )
    if (weak := screens.after < WEAK_BAND * np.median(screens.after)).any():
        names = ", ".join(np.array(stack.header.band_names)[weak])
        monitor.info(f"Weak, as after a storm, but of use at a low weight: {names}.")
    if screens.slow_shapes.size:
        monitor.info(
            "Some ground moves unevenly in time. That motion is kept with the stack for the time "
            "series, apart from its phases."
        )
    if screens.after.mean() < LOW_COHERENCE:
        monitor.find(
            f"Coherence stays low ({screens.after.mean():.2f}) after calibration, so expect few "
            "and noisy points; the stable points are too sparse for this atmosphere, or they move "
            "in a way that the motion model lacks."
        )
    if atmosphere.coverage.incomplete > INCOMPLETE_SHARE:
        monitor.find(
            f"{atmosphere.coverage.incomplete:.0%} of the pixels have data in fewer than "
            f"{least_bands(stack)} of the {stack.bands} bands, so the atmosphere is guessed there; "
            "leave out the dates that miss the scene."
        )
    _judge_parts(network, atmosphere.reference, monitor)
    _judge_gaps(stack, atmosphere, monitor)


def explain_motion(atmosphere: Atmosphere, monitor: Monitor) -> None:
    """What MOTION=Auto chose, and why."""
    images, reason = atmosphere.model.acquisitions, "show no more than the atmosphere would"
    if atmosphere.seen:
        per_radian = 250 * (images.wavelength or 0) / np.pi
        seen = (f"{TERMS[t]} ({per_radian * rms:.2g} mm RMS)" for t, rms in atmosphere.seen.items())
        reason = f"show {' and '.join(seen)}, far more than the atmosphere would"
    elif not images.wavelength or not np.ptp(images.days):
        reason = "cannot show any without dates and a wavelength"
    monitor.info(f"Motion: '{atmosphere.motion}' was chosen, since the stable points {reason}.")


def _judge_parts(network: Network, reference: int, monitor: Monitor) -> None:
    points, sizes = network.points, np.bincount(network.part)
    home = (
        network.part[reference] if sizes[network.part[reference]] >= MIN_POINTS else sizes.argmax()
    )
    others = [part for part in np.argsort(-sizes) if part != home and sizes[part] >= MIN_POINTS]
    if not others:
        return
    members = [network.part == part for part in others[:5]]
    places = "; ".join(_place(points.row[inside], points.col[inside]) for inside in members)
    share = sizes[others].sum() / sizes.sum()
    (monitor.find if share >= GAP_SHARE else monitor.info)(
        f"The network falls apart into {len(others) + 1} parts, and heights may be off by a "
        f"constant for the {share:.1%} of its points that are cut off from the reference point "
        f"({places}{'; and more' if len(others) > 5 else ''}), so compare heights only within a "
        "part."
    )


def _judge_gaps(stack: Stack, atmosphere: Atmosphere, monitor: Monitor) -> None:
    from scipy.ndimage import label
    from scipy.spatial import cKDTree

    network = atmosphere.network
    position = network.points.position
    reach = GAP * np.median(network.points.lengths(network.arcs[network.used]))
    nodes = node_positions(stack.grid.rows, COVERAGE), node_positions(stack.grid.cols, COVERAGE)
    rows, cols = np.meshgrid(*nodes, indexing="ij")
    places, has_data = np.stack([rows, cols], -1) * pixel_sides(stack), atmosphere.coverage.has_data
    far = has_data & (cKDTree(position).query(places)[0] > reach)
    if (share := far.sum() / max(has_data.sum(), 1)) >= 0.01:
        regions = label(far)[0]
        largest = regions == np.bincount(regions[far]).argmax()
        (monitor.find if share >= GAP_SHARE else monitor.info)(
            f"{share:.0%} of the scene has too few stable points for a network, most of all "
            f"{_place(rows[largest], cols[largest])}, so the atmosphere is guessed there; distrust "
            "its points, or mask it."
        )
    if len(position) < FEW_POINTS:
        monitor.find(
            f"The whole scene has too few stable points ({len(position)}) for more than a rough "
            "atmosphere; a larger area may have more."
        )


def _place(rows: np.ndarray, cols: np.ndarray) -> str:
    return f"rows {rows.min()} to {rows.max()}, columns {cols.min()} to {cols.max()}"
