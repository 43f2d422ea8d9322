"""The ways to a stack. Each ends in a `Description`, which `assemble` turns into a `Stack`.

- `table`: an acquisition or pair table, and the rasters that it names.
- `processors`: a module for each SAR processor's files.
- `reading` and `viewing`: what those share, to read files and to work out the radar's geometry.

May import: storage, tables.
"""
