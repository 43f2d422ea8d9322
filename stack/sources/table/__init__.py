"""A table with a row per image or interferogram, and the rasters that it names."""
