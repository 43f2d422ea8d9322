"""Leaving out the dates that cannot be used as they are, and saying why."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...solvers.calibration.faults import BandChecks
from ...solvers.geometry.graph import Graph
from ...solvers.geometry.lengths import metres
from ...solvers.geometry.resolution import far_baselines
from ..monitor import UNUSABLE, Monitor
from ..storage.fields import Field, NodeField
from ..storage.grid import Window
from ..storage.header import Header
from ..storage.stack import Stack
from .brightness import Brightness
from .slow_motion import SLOW_MOTION

LEAST_BANDS = 4
# If more of the bands seem bad, it is not sure which are.
MOST_LEFT_OUT = 0.4


class Dates:
    """The bands of a stack that are still in use, and the quality of all."""

    def __init__(self, brightness: Brightness) -> None:
        self.brightness, self.given = brightness, brightness.stack.header
        # Indices among the given bands, and each of those bands' coherence.
        self.kept = np.arange(brightness.stack.bands)
        self.quality = np.full(len(self.kept), np.nan)

    @property
    def stack(self) -> Stack:
        return self.brightness.stack

    def leave_out_far(self, monitor: Monitor) -> None:
        header = self.stack.header
        kz = header.acquisitions.kz
        kz = kz if header.pairs is None else header.pairs.differences(kz)
        far = far_baselines(kz, header.pairs is not None)
        if not (far.any() and self._leave_out(far)):
            return
        for name, band, _ in _culprits(header, far):
            lobes = metres(2 * np.pi / abs(kz[band] - np.median(kz[~far])), 2)
            monitor.find(
                f"The baseline of {name} lies far outside all others and would make heights "
                f"ambiguous by {lobes}, so it was left out; check that baseline and its unit."
            )

    def leave_out_faulty(self, checks: BandChecks, monitor: Monitor) -> bool:
        """Whether any were: bands of noise, or else those with a wrong baseline."""
        header, self.quality[self.kept] = self.stack.header, checks.coherence
        if checks.are_foreign:
            monitor.find(
                "Neighbouring points differ in a way that the listed baselines do not explain, and "
                "those were used all the same, so buildings may be flat or missing; check that "
                "each baseline has its sign and stands in the row of its own date."
            )
        noise = checks.is_noise(self.brightness.likeness)
        bad = noise if noise.any() else checks.kz_error != 0
        if not bad.any():
            return False
        if not self._leave_out(bad):
            names = ", ".join(name for name, _, _ in _culprits(header, bad))
            monitor.find(
                f"Too many dates {'are noise' if noise.any() else 'have wrong baselines'} for "
                f"them to be left out ({names}); check how the stack was made, or add images.",
                UNUSABLE,
            )
            return False
        for name, band, image in _culprits(header, bad):
            if noise.any():
                kind = "interferogram" if image is None else "image of"
                seen = f"The {kind} {name} is noise or misregistered"
                remedy = "check its coregistration, and for snow or rain"
            else:
                listed, fitting = self._baselines(header, band, image, checks.kz_error[band])
                seen = f"The baseline of {name} is listed as {listed}, but {fitting} would fit"
                remedy = "correct it and make the stack again"
            monitor.find(f"{seen}, so it was left out; {remedy}.")
        return True

    def _baselines(
        self, header: Header, band: int, image: int | None, error: float
    ) -> tuple[str, str]:
        """The listed baseline of an image or else a pair, and the one that fits, with units."""
        values, scale, text = header.acquisitions.kz, 1.0, "kz = {:.3g} rad/m"
        given, incidence = self.given.acquisitions, self.stack.fields.get("incidence")
        if (lengths := baselines(self.given, given.kz, incidence)) is not None:
            values = lengths[np.isin(given.names, header.acquisitions.names)]
            scale, text = np.polyfit(header.acquisitions.kz, values, 1)[0], "{:.0f} m"
        if header.pairs is None:
            listed = values[band]
        elif image is None:
            listed = header.pairs.differences(values)[band]
        else:
            listed = values[image]
            scale *= 1 if header.pairs.secondary[band] == image else -1
        return text.format(listed), text.format(listed + scale * error)

    def _leave_out(self, bands: np.ndarray) -> bool:
        left = np.count_nonzero(~bands)
        if left < max(LEAST_BANDS, (1 - MOST_LEFT_OUT) * len(self.quality)):
            return False
        given, stack = self.brightness, with_bands(self.stack, ~bands)
        levels, likeness = given.levels[~bands], given.likeness[~bands]
        self.brightness = replace(given, stack=stack, levels=levels, likeness=likeness)
        self.kept = self.kept[~bands]
        return True

    def record(self) -> dict[str, Any]:
        """For the header: each given acquisition's quality, and the names of those left out."""
        images, used = self.given.acquisitions, set(self.stack.header.acquisitions.names)
        entries, membership = [], _membership(self.given)
        for name, date, kz, bands in zip(images.names, images.dates, images.kz, membership):
            # A date in use is as good as its interferograms in use.
            counted = bands & (np.isin(np.arange(len(bands)), self.kept) | (name not in used))
            known = self.quality[counted & np.isfinite(self.quality)]
            quality = round(float(known.mean().clip(0, 1)), 3) if len(known) else None
            entry = {"name": name, "date": date.isoformat(), "kz": float(kz), "quality": quality}
            entries.append({**entry, "used": name in used})
        earlier = (self.given.calibration or {}).get("left_out", [])
        return {
            "dates": entries,
            "left_out": [*earlier, *(n for n in images.names if n not in used)],
        }


def baselines(header: Header, kz: np.ndarray, incidence: Field | None) -> np.ndarray | None:
    """In metres: as the stack's origin lists them, or else those that repeat passes would need."""
    listed, distance = header.origin.get("baselines"), header.origin.get("slant_range")
    if isinstance(listed, list) and len(listed) == len(kz):
        return np.array(listed, dtype=float)
    wavelength = header.acquisitions.wavelength
    if incidence and wavelength and isinstance(distance, float):
        angle = np.radians(incidence(Window(0, 0, 1, 1)).item())
        if np.isfinite(angle) and not header.origin.get("bistatic"):
            return kz * wavelength * distance * np.sin(angle) / (4 * np.pi)
    return None


def _membership(header: Header) -> np.ndarray:
    """(acquisitions, bands): which images are in which bands."""
    each = np.eye(len(header.acquisitions), dtype=np.int8)
    return (each if header.pairs is None else header.pairs.differences(each).T) != 0


def _culprits(header: Header, bands: np.ndarray) -> list[tuple[str, int, int | None]]:
    """Images all of whose bands are among these, then the other bands: name, a band, the image."""
    images, membership = header.acquisitions, _membership(header)
    names = [d.isoformat() for d in images.dates] if images.has_dates else images.names
    if len(set(names)) < len(names):
        names = images.names
    rest, found = bands.copy(), []
    for image in np.argsort(-membership.sum(axis=1), kind="stable"):
        if (rest & membership[image]).any() and bands[membership[image]].all():
            found.append((names[image], int(membership[image].argmax()), int(image)))
            rest &= ~membership[image]
    return [*sorted(found), *((header.band_names[b], int(b), None) for b in np.flatnonzero(rest))]


def with_bands(stack: Stack, bands: np.ndarray) -> Stack:
    """The stack with only these bands (a mask), and the acquisitions that are in them."""
    header, fields = stack.header, dict(stack.fields)
    images = np.flatnonzero(_membership(header)[:, bands].any(axis=1))
    pairs, record = header.pairs, header.calibration
    if pairs is not None:
        pairs = Graph(tuple(map(tuple, np.searchsorted(images, pairs.pairs)[bands].tolist())))
    if "kz" in fields:
        fields["kz"] = _layers(fields["kz"], images)
    if record and record.get(SLOW_MOTION):
        record = {**record, SLOW_MOTION: np.array(record[SLOW_MOTION])[:, images].tolist()}
    acquisitions = header.acquisitions.subset(images)
    header = replace(header, acquisitions=acquisitions, pairs=pairs, calibration=record)
    return replace(stack, header=header, fields=fields, read=lambda w: stack.read(w)[bands])


def _layers(field: Field, layers: np.ndarray) -> Field:
    if isinstance(field, NodeField):
        return replace(field, values=field.values[layers])
    return lambda window: field(window)[layers]
