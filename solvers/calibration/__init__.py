"""The atmosphere's phase screens, from a network of arcs between stable looks.

`points` are the candidates, `doubles` and `edges` make those with two scatterers usable, `arcs`
unwraps neighbours, `network` sums the arcs, `motion_terms` tells motion from atmosphere, and
`screens` smooths the rest. `false_heights` is what no screen can see, and `faults` and
`baselines` what is wrong with the stack.

May import: numerics, geometry.
"""
