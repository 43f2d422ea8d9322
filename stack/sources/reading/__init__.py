"""Reading headers and rasters that others wrote, with checks."""
