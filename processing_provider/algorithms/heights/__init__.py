"""Finding heights."""

from .buildgraph import BuildGraph
from .invert import Invert
from .selectmodel import SelectModel
from .tomogram import Tomogram

ALGORITHMS = (BuildGraph, Invert, SelectModel, Tomogram)
