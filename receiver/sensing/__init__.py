"""This package owns how a window is measured, and the bases in which signals are sparse.

`interface.Sensing` is all that the rest of the program knows of a matrix, be it stored, seeded or
made of Hadamard transforms. Sensors use this package too, so it never imports Numba.
"""
