"""Stacks on disk. Needs GDAL, but not QGIS."""
