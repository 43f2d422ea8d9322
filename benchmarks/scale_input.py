"""GAMMA files of any size to time the import on. They hold noise, seen from circular orbits."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from sartomo.benchmarks.case import TWIN

RADIUS, RATE = 7_070_000.0, 1.06e-3  # m, rad/s


def write_gamma(folder: Path, rows: int, cols: int) -> Path:
    folder.mkdir()
    rng = np.random.default_rng(0)
    for date, kz in zip(TWIN.dates, TWIN.kz):
        path = folder / f"{date:%Y%m%d}.rslc"
        line = rng.normal(size=2 * cols + rows).astype(">f4")
        with path.open("wb") as file:
            for row in range(rows):
                file.write(line[row : row + 2 * cols].tobytes())
        entries = {
            "date": f"{date:%Y %m %d}",
            "start_time": 1000.0,
            "azimuth_line_time": 3e-4,
            "range_samples": cols,
            "azimuth_lines": rows,
            "image_format": "FCOMPLEX",
            "range_pixel_spacing": 1.0,
            "near_range_slc": 850_000.0,
            "azimuth_angle": 90,
            "radar_frequency": 9.65e9,
            "number_of_state_vectors": 11,
            "time_of_first_state_vector": 950.0,
            "state_vector_interval": 10.0,
        }
        for number, angle in enumerate(0.8 + RATE * np.arange(-50, 51, 10), 1):
            cos, sin = RADIUS * np.cos(angle), RADIUS * np.sin(angle)
            entries[f"state_vector_position_{number}"] = f"{cos} {1500 * kz} {sin}"
            entries[f"state_vector_velocity_{number}"] = f"{-RATE * sin} 0 {RATE * cos}"
        text = "".join(f"{key}: {value}\n" for key, value in entries.items())
        path.with_suffix(".rslc.par").write_text(text)
    return folder / f"{TWIN.dates[11]:%Y%m%d}.rslc.par"
