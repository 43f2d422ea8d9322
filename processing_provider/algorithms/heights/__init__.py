"""Finding heights."""

from .buildgraph import BuildGraph
from .invert import Invert
from .selectmodel import SelectModel
from .timeseries import TimeSeriesAlgorithm
from .tomogram import Tomogram

ALGORITHMS = (BuildGraph, Invert, SelectModel, TimeSeriesAlgorithm, Tomogram)
