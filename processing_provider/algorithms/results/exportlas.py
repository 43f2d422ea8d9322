"""sartomo:exportlas"""

from __future__ import annotations

from ....solvers.errors import SartomoError
from ....stack.steps.export_las import export_las
from ...base.algorithm import Algorithm
from ...base.frames import name_of
from ...base.job import Job
from ...outputs.features import make_fields
from .cloud_input import add_cloud, cloud_of


class ExportLas(Algorithm):
    """Writes points in 3-D as a LAS 1.4 point cloud, for QGIS, CloudCompare, PDAL and other
    software for laser scans.

    The file has the layer's CRS. Points on the ground get class 2, those far under it class 7 (low
    noise), and the rest class 1. Fields of numbers become extra dimensions; LAS holds no text.
    """

    NAME, TITLE, GROUP = "exportlas", "Export point cloud (LAS)", "results"

    def define(self) -> None:
        add_cloud(self)
        self.add_file_output("OUTPUT", "Point cloud", "LAS files (*.las)")

    def execute(self, job: Job) -> None:
        path, source = job.outputs.required_file("OUTPUT"), job.source("INPUT")
        if path.suffix.lower() != ".las":
            raise SartomoError("OUTPUT is a LAS file, without compression. End its name in .las.")
        small, real = (field.type() for field in make_fields({"a": int, "b": float}))
        kinds = {small: "<i4", real: "<f8"}
        own = [field for field in source.fields() if field.name().lower() != "fid"]
        fields = {
            field.name(): kinds.get(field.type(), "<i8") for field in own if field.isNumeric()
        }
        if others := [field.name() for field in own if not field.isNumeric()]:
            job.monitor.info(f"LAS holds only numbers, and so not: {', '.join(others)}.")
        with job.monitor.part(0, 0.3):
            cloud = cloud_of(job)
        job.monitor.stage(0.3, 1)
        chunks = job.chunks("INPUT", list(fields), coordinates=True)
        export_las(cloud, chunks, name_of(source.sourceCrs()), fields, path, job.monitor)
