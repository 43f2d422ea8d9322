"""The whole job on a stack, for scale.py: prints this process's CPU seconds, in all and by step.

With a second argument, a Dask worker takes the tiles, so that the total is what stays serial.
"""

from __future__ import annotations

import json
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import sartomo
from sartomo.solvers.numerics.blas import one_blas_thread
from sartomo.stack.points.reader import PointFile
from sartomo.stack.reconstruction import whole_job


def clock(name: str, seconds: dict[str, float]) -> None:
    step = getattr(whole_job, name)

    def timed(*arguments: Any, **settings: Any) -> Any:
        start = time.process_time()
        result = step(*arguments, **settings)
        seconds[name] = time.process_time() - start
        return result

    setattr(whole_job, name, timed)


def main() -> None:
    stack, seconds = Path(sys.argv[1]), {}
    points = stack.with_name("whole.gpkg")
    settings = {"amplitude": stack.with_name("whole.tif"), "report": stack.with_name("whole.html")}
    for name in ("calibrate", "invert_scene"):
        clock(name, seconds)
    with ExitStack() as resources:
        if sys.argv[2:]:
            from distributed import LocalCluster

            cluster = LocalCluster(
                n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
            )
            settings["scheduler"] = resources.enter_context(cluster).scheduler_address
        resources.enter_context(one_blas_thread())
        start = time.process_time()
        sartomo.reconstruct(stack, points, calibrated=None, threads=1, quiet=True, **settings)
        seconds["total"] = time.process_time() - start
    print(json.dumps({**seconds, "points": len(PointFile(points))}))


if __name__ == "__main__":
    main()
