"""A date that cannot be read is refused with an EXCLUDE value that works."""

import datetime as dt
import re
import shutil

import h5py
import numpy as np
import pytest
from processor_layouts import (
    DAYS,
    put,
    write_gamma,
    write_isce,
    write_licsar,
    write_miaplpy,
    write_snap,
    write_stamps,
)
from processor_scene import DATES, REFERENCE, check_heights

from sartomo.solvers.errors import SartomoError


def edit(pattern, old, new):
    def spoil(folder, image):
        (file,) = folder.glob(pattern.format(day=DAYS[image], number=image + 1))
        put(file, re.sub(old, new, file.read_text()) if old else new)

    return spoil


def blank_baseline(folder, image):
    with h5py.File(folder / "inputs" / "slcStack.h5", "a") as file:
        file["bperp"][image] = np.nan


def blank_grid(folder, image):
    put(folder / "merged/baselines" / DAYS[image] / DAYS[image], np.full(4, np.nan, "f4"))


def lose_images(folder, image):
    shutil.rmtree(folder / "merged/SLC" / DAYS[image])
    (folder / "merged/SLC" / DAYS[image]).mkdir()


FAULTS = {
    "stamps base": (write_stamps, {}, edit("diff0/*_{day}.base", r"0\.0 \S+", "0.0 NaN")),
    "stamps diff": (write_stamps, {}, edit("diff0/*_{day}.diff", "", "")),
    "gamma par": (write_gamma, {}, edit("rslc/{day}.rslc.par", "", "")),
    "gamma orbit": (write_gamma, {}, edit("rslc/{day}.rslc.par", r"vectors:\t11", "vectors: 3")),
    "gamma image": (write_gamma, {}, edit("rslc/{day}.rslc", "", "")),
    "snap image": (write_snap, {}, edit("*/q_VV_slv{number}_*.img", "", "")),
    "isce text": (
        write_isce,
        {},
        edit("baselines/*_{day}/*", r"\(average\): \S+", "(average): nan"),
    ),
    "isce grid": (write_isce, {"baselines": "grids"}, blank_grid),
    "isce orbit": (write_isce, {"baselines": "orbits"}, edit("secondarys/{day}/*", "", "<")),
    "isce image": (write_isce, {}, lose_images),
    "miaplpy": (write_miaplpy, {}, blank_baseline),
}


@pytest.mark.parametrize("name", FAULTS)
def test_the_advice_is_whole_and_works(name, scene, load, tmp_path):
    write, options, spoil = FAULTS[name]
    write(tmp_path, scene, **options)
    for image in (0, 4):
        spoil(tmp_path, image)
    with pytest.raises(SartomoError, match="EXCLUDE=") as refusal:
        load(tmp_path, excluded={DATES[6]})
    advised = {*map(dt.date.fromisoformat, str(refusal.value).split("EXCLUDE=")[1].split(","))}
    assert advised == {DATES[0], DATES[4], DATES[6]}
    assert load(tmp_path, excluded=advised).bands == 4


def test_a_date_that_licsar_has_no_baseline_for(map_scene, load, tmp_path):
    file = write_licsar(tmp_path, map_scene) / "GEOC" / "baselines"
    put(file, re.sub(rf".* {DAYS[5]} .*\n", "", file.read_text()))
    with pytest.raises(SartomoError, match=rf"no baseline for {DATES[5]}.*EXCLUDE={DATES[5]}$"):
        load(tmp_path)


def test_no_advice_where_leaving_out_would_not_help(scene, load, tmp_path):
    write_gamma(tmp_path, scene)
    put(tmp_path / "rslc" / f"{DAYS[REFERENCE]}.rslc.par", "")
    with pytest.raises(SartomoError, match=r"lacks 'date'\. Copy or export it again\.$"):
        load(tmp_path)


def test_a_fault_that_shows_only_in_reading(scene, load, tmp_path):
    stack = load(write_gamma(tmp_path, scene))
    put(tmp_path / "rslc" / f"{DAYS[3]}.rslc", "")
    with pytest.raises(SartomoError, match=rf"truncated.*EXCLUDE={DATES[3]}$"):
        stack.read(stack.grid.window)
    check_heights(load(tmp_path, excluded={DATES[3]}), scene)
