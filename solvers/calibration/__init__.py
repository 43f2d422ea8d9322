"""The atmosphere's phase screens, from a network of arcs between stable looks.

`points` are the candidates, `doubles` and `edges` make those with two scatterers usable, `arcs`
unwraps neighbours, `network` sums the arcs, `motion_terms` tells motion from atmosphere, and
`screens` smooths the rest. `faults` and `summaries` read the result.

May import: numerics, geometry.
"""
